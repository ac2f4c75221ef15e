"""Which form each quantity is fitted with. Serial."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from lattice_mpi.errors import InputError
from lattice_mpi.statistics.replicas import Pick
from lattice_mpi.tuning import priors
from lattice_mpi.tuning.data.brackets import Bracket, curvature, square
from lattice_mpi.tuning.data.measurement import Measurement
from lattice_mpi.tuning.data.point import Term
from lattice_mpi.tuning.data.theory import Force
from lattice_mpi.tuning.model.curves import (
    INDIRECT,
    Curve,
    Datum,
    paper_curve,
    smooth_curve,
    table_curve,
)
from lattice_mpi.tuning.model.scale import MassScale
from lattice_mpi.tuning.paper import Values

Source = Callable[[Measurement, int], np.ndarray | None]  # a number of the force at a place


def prior_class(force: Force) -> str:
    """The key under which `priors` has the numbers for a force."""
    return force.kind if force.is_paired else "other"


def logarithm(name: str) -> Source:
    """One of `Measurement.logs`."""
    return lambda run, place: run.logs.get((place, name))


def _variance(bracket: Callable[[int], Bracket]) -> Source:
    return lambda run, place: run.variances.get(bracket(place))


@dataclass
class Fitter:
    """Fits the curves of one model, and keeps them by name. A force stands for its family.

    Attributes
    ----------
    form
        "default", "paper" or "rescaled".
    """

    measurements: list[Measurement]
    form: str
    scale: MassScale
    rng: np.random.Generator
    curves: dict[str, Curve] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    @property
    def families(self) -> dict[str, Force]:
        """A force of each family that was measured."""
        return {term.force.family: term.force for run in self.measurements for term in run.terms}

    def data(self, force: Force, source: Source) -> list[Datum]:
        """Every measurement of one number in a family."""
        return [
            Datum(term, value, (INDIRECT,) * run.chain.is_probe)
            for run in self.measurements
            for place, term in enumerate(run.terms)
            if term.force.family == force.family and (value := source(run, place)) is not None
        ]

    def mean_square(self, force: Force) -> Curve:
        """⟨|F|²⟩. It is measured so precisely that it gives the variances their shape."""

        def extensive(term: Term, _: Pick) -> Values:
            # While its masses are close, a ratio's force goes as the difference of its operators.
            power = 2 if term.force.is_twisted else 1
            difference = term.heavy**power - term.light**power if force.is_ratio else 1.0
            return np.log(term.volume * difference**2)

        data = self._required(force, "mean", self.data(force, logarithm("mean")))
        expected = priors.MEAN_SQUARE[prior_class(force)]
        curve = smooth_curve(data, self.scale.features, expected, self.rng, extensive)
        return self.keep(f"mean |F|² of {force.family}", curve)

    def spread(self, force: Force) -> Curve:
        """The paper's Var(|F|²) on the largest lattice, in the paper's form or as a table."""
        data = self._required(force, "var", self.data(force, logarithm("spread")))
        data = [replace(x, value=x.value - math.log(x.term.volume)) for x in data]
        return self.keep(f"Var(|F|²) of {force.family}", self._without_priors("variance", data))

    def u_variance(self, force: Force, mean_square: Curve) -> Curve:
        """Var(U). Where a chain lacks U, 2 Var(|F|²) stands in, up to a factor that is fitted."""

        def stand_in(run: Measurement, place: int) -> np.ndarray | None:
            return None if square(place) in run.variances else run.logs.get((place, "spread"))

        lacking = self.data(force, stand_in)
        data = self.data(force, _variance(square))
        data += [Datum(datum.term, datum.value + math.log(2), (INDIRECT,)) for datum in lacking]
        is_probed = all(datum.biases for datum in lacking)
        expected = priors.U_VARIANCE[prior_class(force)]
        smooth = smooth_curve(
            self._required(force, "var", data),
            self.scale.features,
            expected | {INDIRECT: priors.PROBED_STAND_IN if is_probed else priors.STAND_IN},
            self.rng,
            lambda term, pick: np.log(mean_square(term, pick) ** 2 / term.volume),
        )
        return self.keep(f"Var(Δ|F|²) of {force.family}", smooth)

    def w_variance(self, force: Force, mean_square: Curve) -> Curve | None:
        """Var(W), which is linear in the force; None if no chain has the brackets."""
        data = self.data(force, _variance(curvature))
        if not data:
            return None
        curve = smooth_curve(
            data,
            self.scale.features,
            priors.W_VARIANCE,
            self.rng,
            lambda term, pick: np.log(mean_square(term, pick)),
            by_variant=False,
        )
        return self.keep(f"Var(W) of {force.family}", curve)

    def mvm(self, force: Force, data: list[Datum], solver_priors: priors.Priors) -> Curve:
        """The MVMs of one evaluation. With starting guesses, they fall with the step size."""
        name, data = f"MVMs of {force.family}", self._required(force, "mvm", data)
        if self.form != "default":
            return self.keep(name, self._without_priors("mvm", data))

        def features(term: Term) -> dict[str, Values]:
            lightness = np.minimum(self.scale.log_mass(term, term.mass, term.light), 0)
            guess = np.log(np.hypot(1, priors.GUESS_SPACING * np.exp(lightness / 2) / term.spacing))
            return self.scale.features(term) | {"guess": guess, "first": 1 / term.evaluations}

        expected = priors.MVM[prior_class(force)] | solver_priors
        return self.keep(name, smooth_curve(data, features, expected, self.rng))

    def keep(self, name: str, curve: Curve) -> Curve:
        """Note a curve for the result and the report."""
        self.curves[name] = curve
        return curve

    def _without_priors(self, quantity: str, data: list[Datum]) -> Curve:
        if self.form == "rescaled":
            curve = table_curve(data)
        else:
            critical_mass = self.scale.critical_masses[self.scale.theory.tuned]
            curve = paper_curve(quantity, data, critical_mass)
        if curve is None:
            raise InputError("too few points for the paper's forms: they need three values of mu")
        return curve

    def _required(self, force: Force, suffix: str, data: list[Datum]) -> list[Datum]:
        if not data:
            raise InputError(
                f"the _{suffix} column of the {force.family} force is zero in every run; correct it"
            )
        return data
