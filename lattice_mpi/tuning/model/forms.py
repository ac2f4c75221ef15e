"""Which form each quantity is fitted with, and the priors of the smooth forms. Serial.

A prior's centre is what SU(2) on small lattices gives. Its width lets the data overrule it, and
sets the error where there are none, as at a quark mass that was not simulated.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from lattice_mpi.errors import InputError
from lattice_mpi.statistics.fits import SIGNIFICANCE
from lattice_mpi.statistics.replicas import CENTRAL, Pick
from lattice_mpi.tuning.data.measurement import Measurement
from lattice_mpi.tuning.data.point import HEAVY, RATIO, Level, Values
from lattice_mpi.tuning.model.curves import (
    Curve,
    Datum,
    MassScale,
    Priors,
    paper_curve,
    smooth_curve,
    table_curve,
)

UNKNOWN = (0.0, 30.0)
CURVATURE: Priors = {
    "z2": (0, 0.1),
    "zv": (0, 0.15),
    "d2": (0, 0.15),
    "d3": (0, 0.04),
    "dv": (0, 0.2),
}
SHAPE: Priors = {"1": UNKNOWN, "v": (-0.4, 1), "v2": (0, 0.3), "v3": (0, 0.1), "v4": (0, 0.03)}
SHAPE |= CURVATURE
NEARLY_FLAT: Priors = {"v": (-0.02, 0.06), "v2": (0, 0.03), "v3": (0, 0.01), "v4": (0, 0.003)}
FEW_FIELDS: Priors = {"indirect": (0, 0.08)}  # how far a probe's fields may be from typical
GUESS_SPACING = 0.22  # solves closer in time than this gain much from a chronological guess
GUESS: Priors = {"guess": (-0.3, 0.06), "guess2": (0, 0.015), "guess_v": (0, 0.03)}
FREE_FIRST_SOLVE: Priors = {"first": (-0.5, 0.15)}  # our heatbath knows one solution already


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
    critical_mass: float | None
    mass: float
    rng: np.random.Generator
    curves: dict[str, Curve] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    @property
    def scale(self) -> MassScale:
        """The coordinates; without a critical mass, one just below the lightest quark will do."""
        masses = [measured.levels[0].mass for measured in self.measurements]
        critical = self.critical_mass
        if critical is None:
            critical = min(self.mass, *masses) - 0.05
        return MassScale(
            critical, float(np.mean(masses)), self.measurements[0].chain.theory.extents
        )

    @property
    def kinds(self) -> list[str]:
        """The kinds of level that were measured."""
        return list(dict.fromkeys(level.kind for m in self.measurements for level in m.levels))

    def data(self, kind: str, name: str, among: list[Measurement] | None = None) -> list[Datum]:
        """Every measurement of one of `Measurement.logs` on one kind of level."""
        return [
            Datum(level, measured.logs[index, name], measured.chain.is_probe)
            for measured in (self.measurements if among is None else among)
            for index, level in enumerate(measured.levels)
            if level.kind == kind and (index, name) in measured.logs
        ]

    def mean_square(self, kind: str) -> Curve:
        """⟨|F|²⟩. It is measured so precisely that it gives the variances their shape."""

        def gap_squared(level: Level, _: Pick) -> Values:
            return 2 * np.log(level.heavy - level.light) if HEAVY not in kind else 0.0

        data = self._required(kind, "mean", self.data(kind, "mean"))
        priors = SHAPE | FEW_FIELDS | {"z": (-0.2 if RATIO in kind else 0, 0.2), "d": (-0.5, 0.4)}
        offset = gap_squared if RATIO in kind else None
        curve = smooth_curve(data, self.scale.features, priors, self.rng, offset)
        return self._keep(f"mean |F|² of {kind}", curve)

    def spread(self, kind: str) -> Curve:
        """The paper's Var(|F|²), in the paper's form or as a table."""
        data = self._required(kind, "var", self.data(kind, "spread"))
        return self._keep(f"Var(|F|²) of {kind}", self._without_priors("variance", data))

    def u_variance(self, kind: str, mean_square: Curve) -> Curve:
        """Var(U). Where a chain lacks U, 2 Var(|F|²) stands in, up to a factor that is fitted."""
        data = self.data(kind, "U")
        lacking = [m for m in self.measurements if not self.data(kind, "U", [m])]
        lacking = [m for m in lacking if self.data(kind, "spread", [m])]
        data += [
            Datum(datum.level, datum.value + math.log(2), indirect=True)
            for datum in self.data(kind, "spread", lacking)
        ]
        priors: Priors = {"1": UNKNOWN, "v": (-0.3, 0.6), "v2": (0, 0.25), "v3": (0, 0.08)}
        priors |= {"z": (-0.5 if RATIO in kind else 0, 0.5), "d": (-0.7, 0.5), **CURVATURE}
        if lacking:
            priors["indirect"] = (0, 1.2 if "+" in kind else 0.4)  # a shared level's products
        smooth = smooth_curve(
            self._required(kind, "var", data),
            self.scale.features,
            priors,
            self.rng,
            lambda level, pick: 2 * np.log(mean_square(level, pick)),
        )
        return self._prefer_paper(f"Var(Δ|F|²) of {kind}", "variance", smooth, not lacking)

    def w_variance(self, kind: str, mean_square: Curve) -> Curve | None:
        """Var(W), which is linear in the force; None if no chain has the brackets."""
        data = self.data(kind, "W")
        if not data:
            return None
        priors: Priors = {"1": UNKNOWN, "v": (0, 0.3), "v2": (0, 0.1)}
        curve = smooth_curve(
            data,
            self.scale.features,
            priors | {"z": (0, 0.2), "d": (0, 0.2)},
            self.rng,
            lambda level, pick: np.log(mean_square(level, pick)),
        )
        return self._keep(f"Var(W) of {kind}", curve)

    def mvm(self, kind: str, among: list[Measurement], guesses: bool) -> Curve:
        """The MVMs of one evaluation; with `guesses`, they fall with the step size."""
        name, scale = f"MVMs of {kind}", self.scale
        data = self._required(kind, "mvm", self.data(kind, "mvm", among))
        if self.family != "default":
            return self._keep(name, self._without_priors("mvm", data))

        def features(level: Level) -> dict[str, Values]:
            masses, guess = (
                scale.features(level),
                np.log(np.hypot(1, GUESS_SPACING / level.spacing)),
            )
            steps = {"guess": guess, "guess2": guess**2, "guess_v": guess * masses["v"]}
            return masses | steps | {"first": 1 / level.evaluations}

        lightest = (0, 0.1) if kind == HEAVY else (-1, 0.25)
        priors = SHAPE | FEW_FIELDS | {"z": lightest, "d": lightest} | (GUESS if guesses else {})
        ours = any(measured.chain.settings for measured in among)
        priors |= FREE_FIRST_SOLVE if ours or guesses else {}
        if kind == RATIO:
            priors |= NEARLY_FLAT  # its solves are at the lighter mass
        smooth = smooth_curve(data, features, priors, self.rng)
        return self._prefer_paper(name, "mvm", smooth, not (ours or guesses))

    def _prefer_paper(self, name: str, quantity: str, smooth: Curve, applies: bool) -> Curve:
        """The paper's form if it passes its test and fits as well; otherwise the smooth one."""
        data = smooth.data
        masses = {datum.level.mass for datum in data}
        if (
            not applies
            or not data[0].level.has_solves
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

    def _required(self, kind: str, suffix: str, data: list[Datum]) -> list[Datum]:
        if not data:
            raise InputError(f"the _{suffix} column of the {kind} force is zero in every run")
        return data

    def _keep(self, name: str, curve: Curve) -> Curve:
        self.curves[name] = curve
        return curve
