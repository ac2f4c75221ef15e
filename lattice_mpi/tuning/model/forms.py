"""Which form each quantity is fitted with. Serial."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from lattice_mpi.errors import InputError
from lattice_mpi.statistics.fits import SIGNIFICANCE
from lattice_mpi.statistics.replicas import CENTRAL, Pick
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
    critical_mass
        None if it is not known, which rules out the paper's forms.
    mass
        The quark mass at which the curves will be used.
    """

    measurements: list[Measurement]
    family: str
    scale: MassScale
    critical_mass: float | None
    mass: float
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
        return self._prefer_paper(f"Var(Δ|F|²) of {kind}", "variance", smooth, not lacking)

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
        name, scale = f"MVMs of {kind}", self.scale
        data = self._required(kind, "mvm", self.data(kind, "mvm", among))
        if self.family != "default":
            return self._keep(name, self._without_priors("mvm", data))

        def features(level: Level) -> dict[str, Values]:
            masses = scale.features(level)
            guess = np.log(np.hypot(1, priors.GUESS_SPACING / level.spacing))
            steps = {"guess": guess, "guess2": guess**2, "guess_v": guess * masses.get("v", 0.0)}
            return masses | steps | {"first": 1 / level.evaluations}

        ours = any(measured.chain.settings for measured in among)
        expected = priors.MVM[prior_class(kind)] | (priors.GUESS if guesses else {})
        expected |= priors.FREE_FIRST_SOLVE if ours or guesses else {}
        smooth = smooth_curve(data, features, expected, self.rng)
        return self._prefer_paper(name, "mvm", smooth, not (ours or guesses))

    def _prefer_paper(self, name: str, quantity: str, smooth: Curve, applies: bool) -> Curve:
        """The paper's form if it passes its test and fits as well; otherwise the smooth one."""
        data = smooth.data
        masses = {datum.level.mass for datum in data}
        if (
            not applies
            or not data[0].level.kind.solving
            or not all(measured.point.arrangement.is_papers for measured in self.measurements)
            or self.critical_mass is None
            or not min(masses) <= self.mass <= max(masses)
        ):
            return self._keep(name, smooth)
        paper = paper_curve(quantity, data, self.critical_mass)
        if paper is None or paper.fit.dof < 1:
            return self._keep(name, smooth)
        mu = [datum.level.heavy for datum in data]
        across = replace(data[0].level, mass=self.mass, heavy=np.linspace(min(mu), max(mu), 200))
        test = f"χ² = {paper.fit.chi2:.1f} for {paper.fit.dof:.0f} degrees of freedom"
        if paper.fit.p_value < SIGNIFICANCE:
            reason = f"fails its χ² test ({test})"
        elif np.any(paper(across, CENTRAL) < 1e-3 * smooth(across, CENTRAL)):
            reason = "does not stay positive"
        elif paper.fit.akaike > smooth.fit.akaike:
            reason = f"fits less well, by Akaike's criterion ({test})"
            smooth = smooth.rivalled_by(paper, self.rng)
        else:
            return self._keep(name, paper.rivalled_by(smooth, self.rng))
        self.notes.append(f"{name}: the paper's form {reason}; falling back to a smooth one")
        return self._keep(name, smooth)

    def _without_priors(self, quantity: str, data: list[Datum]) -> Curve:
        if self.family == "rescaled":
            curve = table_curve(data)
        else:
            assert self.critical_mass is not None
            curve = paper_curve(quantity, data, self.critical_mass)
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
