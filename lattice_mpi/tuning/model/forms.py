"""Which form each quantity is fitted with. Serial."""

import math
from dataclasses import dataclass, field

import numpy as np

from lattice_mpi.errors import InputError
from lattice_mpi.statistics.replicas import Pick
from lattice_mpi.tuning import priors
from lattice_mpi.tuning.data.measurement import Measurement
from lattice_mpi.tuning.data.point import Level, LevelKind
from lattice_mpi.tuning.model.curves import Curve, Datum, paper_curve, smooth_curve, table_curve
from lattice_mpi.tuning.model.scale import MassScale
from lattice_mpi.tuning.paper import Values


def prior_class(kind: LevelKind) -> str:
    """The key under which `priors` has the numbers for a kind of level."""
    return "ratio" if kind.is_ratio else "determinant" if kind.is_determinant else "other"


@dataclass
class Fitter:
    """Fits the curves of one model, and keeps them by name.

    Attributes
    ----------
    family
        "default", "paper" or "rescaled".
    """

    measurements: list[Measurement]
    family: str
    scale: MassScale
    rng: np.random.Generator
    curves: dict[str, Curve] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    @property
    def kinds(self) -> list[LevelKind]:
        """The kinds of level that were measured."""
        return list(dict.fromkeys(level.kind for m in self.measurements for level in m.levels))

    def data(
        self, kind: LevelKind, name: str, among: list[Measurement] | None = None
    ) -> list[Datum]:
        """Every measurement of one of `Measurement.logs` on one kind of level."""
        return [
            Datum(level, measured.logs[index, name], measured.chain.is_probe)
            for measured in (self.measurements if among is None else among)
            for index, level in enumerate(measured.levels)
            if level.kind == kind and (index, name) in measured.logs
        ]

    def mean_square(self, kind: LevelKind) -> Curve:
        """⟨|F|²⟩. It is measured so precisely that it gives the variances their shape."""

        def gap_squared(level: Level, _: Pick) -> Values:
            return 2 * np.log(self.scale.gap(level)) if kind.ratios == kind.solving > 0 else 0.0

        data = self._required(kind, "mean", self.data(kind, "mean"))
        expected = priors.MEAN_SQUARE[prior_class(kind)]
        curve = smooth_curve(data, self.scale.features, expected, self.rng, gap_squared)
        return self._keep(f"mean |F|² of {kind}", curve)

    def spread(self, kind: LevelKind) -> Curve:
        """The paper's Var(|F|²), in the paper's form or as a table."""
        data = self._required(kind, "var", self.data(kind, "spread"))
        return self._keep(f"Var(|F|²) of {kind}", self._without_priors("variance", data))

    def u_variance(self, kind: LevelKind, mean_square: Curve) -> Curve:
        """Var(U). Where a chain lacks U, 2 Var(|F|²) stands in, up to a factor that is fitted."""
        data = self.data(kind, "U")
        lacking = [m for m in self.measurements if not self.data(kind, "U", [m])]
        lacking = [m for m in lacking if self.data(kind, "spread", [m])]
        data += [
            Datum(datum.level, datum.value + math.log(2), indirect=True)
            for datum in self.data(kind, "spread", lacking)
        ]
        expected = dict(priors.U_VARIANCE[prior_class(kind)])
        if lacking:
            expected["indirect"] = priors.SHARED_STAND_IN if kind.terms > 1 else priors.STAND_IN
        smooth = smooth_curve(
            self._required(kind, "var", data),
            self.scale.features,
            expected,
            self.rng,
            lambda level, pick: 2 * np.log(mean_square(level, pick)),
        )
        return self._keep(f"Var(Δ|F|²) of {kind}", smooth)

    def w_variance(self, kind: LevelKind, mean_square: Curve) -> Curve | None:
        """Var(W), which is linear in the force; None if no chain has the brackets."""
        data = self.data(kind, "W")
        if not data:
            return None
        curve = smooth_curve(
            data,
            self.scale.features,
            priors.W_VARIANCE,
            self.rng,
            lambda level, pick: np.log(mean_square(level, pick)),
        )
        return self._keep(f"Var(W) of {kind}", curve)

    def mvm(self, kind: LevelKind, among: list[Measurement], guesses: bool) -> Curve:
        """The MVMs of one evaluation; with `guesses`, they fall with the step size."""
        name = f"MVMs of {kind}"
        data = self._required(kind, "mvm", self.data(kind, "mvm", among))
        if self.family != "default":
            return self._keep(name, self._without_priors("mvm", data))

        def features(level: Level) -> dict[str, Values]:
            guess = np.log(np.hypot(1, priors.GUESS_SPACING / level.spacing))
            return self.scale.features(level) | {"guess": guess, "first": 1 / level.evaluations}

        ours = any(measured.chain.settings for measured in among)
        expected = priors.MVM[prior_class(kind)] | (priors.GUESS if guesses else {})
        expected |= priors.FREE_FIRST_SOLVE if ours or guesses else {}
        return self._keep(name, smooth_curve(data, features, expected, self.rng))

    def _without_priors(self, quantity: str, data: list[Datum]) -> Curve:
        if self.family == "rescaled":
            curve = table_curve(data)
        else:
            curve = paper_curve(quantity, data, self.scale.critical_mass)
        if curve is None:
            raise InputError("too few points for the paper's forms: they need three values of mu")
        return curve

    def _required(self, kind: LevelKind, suffix: str, data: list[Datum]) -> list[Datum]:
        if not data:
            raise InputError(f"the _{suffix} column of the {kind} force is zero in every run")
        return data

    def _keep(self, name: str, curve: Curve) -> Curve:
        self.curves[name] = curve
        return curve
