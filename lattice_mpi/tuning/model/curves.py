"""Fits of one quantity of one kind of level, against the masses. Serial.

There are three families: the paper's forms, the fit-free table of measured values, and smooth
positive forms, which are polynomials in the logarithms of the masses with a prior on each term.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import expit

from lattice_mpi.settings.model import Extents
from lattice_mpi.statistics.fits import Fit, free_fit, prior_fit
from lattice_mpi.statistics.replicas import CENTRAL, EVERY, REPLICAS, Pick, errors
from lattice_mpi.tuning.data.point import HEAVY, RATIO, Level, Values

Features = Callable[[Level], dict[str, Values]]
Offset = Callable[[Level, Pick], Values]
Priors = dict[str, tuple[float, float]]

BOX_GAP = 0.7  # a box of side L keeps the spectrum this far from zero, over L
TYPICAL_SIDE = 16  # for data that do not give their extents
TYPICAL_MASS = 0.4


@dataclass(frozen=True)
class Datum:
    """An uncertain number measured on a level. One that is `indirect` is off by a common factor."""

    level: Level
    value: np.ndarray
    indirect: bool = False


@dataclass(frozen=True)
class Curve:
    """A fitted function of a level: `link(offset + Σ parameter × feature)`.

    A `rival` is another form that also fits, and the replicas that take their values from it.
    """

    form: str
    fit: Fit
    features: Features
    link: Callable[[Values], Values]
    data: list[Datum] = field(default_factory=list)
    offset: Offset | None = None
    rival: "tuple[Curve, np.ndarray] | None" = None

    def __call__(self, level: Level, pick: Pick) -> Values:
        features = self.features(level)
        total = self.offset(level, pick) if self.offset else 0.0
        for name, parameter in zip(self.fit.names, self.fit.parameters, strict=True):
            if name in features:
                total = total + parameter[pick] * features[name]
        if self.rival is None or pick == CENTRAL:
            return self.link(total)
        other, follows = self.rival
        return np.where(follows[pick], other(level, pick), self.link(total))

    def rivalled_by(self, other: "Curve", rng: np.random.Generator) -> "Curve":
        """This curve, with errors that allow for the other in proportion to its Akaike weight."""
        weight = expit((self.fit.akaike - other.fit.akaike) / 2)
        follows = np.append(False, rng.random(REPLICAS) < weight)
        return replace(self, rival=(other, follows))


@dataclass(frozen=True)
class MassScale:
    """Turns a level's masses into the coordinates of the smooth forms."""

    critical_mass: float
    sea_mass: float  # a typical one, about which the forms expand
    extents: Extents | None

    def log_mass(self, mass: Values, volume_ratio: float = 1.0) -> Values:
        """The logarithm of the lowest eigenvalue, which the quark mass or else the box sets."""
        side = math.prod(self.extents) ** 0.25 if self.extents else TYPICAL_SIDE
        side *= volume_ratio**0.25
        return np.log(np.hypot(mass - self.critical_mass, BOX_GAP / side) / TYPICAL_MASS)

    def softening(self, level: Level, volume_ratio: float) -> Values:
        """The factor by which a larger volume lowers the lowest eigenvalue in a level's solves."""
        if not level.has_solves or volume_ratio <= 1:
            return 1.0
        mass = level.mass + level.light
        return np.exp(self.log_mass(mass) - self.log_mass(mass, volume_ratio))

    def features(self, level: Level) -> dict[str, Values]:
        """Powers of v for the heaviest mass, d for the lightest, and z for the sea quark."""
        if not level.has_solves:
            return {"1": 1.0}
        sea = self.log_mass(level.mass)
        v, z = self.log_mass(level.mass + level.heavy), sea - self.log_mass(self.sea_mass)
        features = {"1": 1.0, "v": v, "v2": v**2, "v3": v**3, "v4": v**4}
        features |= {"z": z, "z2": z**2, "zv": z * v}
        if level.kind != HEAVY:
            d = self.log_mass(level.mass + level.light) - sea
            features |= {"d": d, "d2": d**2, "d3": d**3, "dv": d * v}
        return features


def smooth_curve(
    data: list[Datum],
    features: Features,
    priors: Priors,
    rng: np.random.Generator,
    offset: Offset | None = None,
    link: Callable[[Values], Values] = np.exp,
) -> Curve:
    """Fit the features that have a prior to data that are logarithms, or whatever `link` undoes."""
    rows = [features(datum.level) | {"indirect": float(datum.indirect)} for datum in data]
    priors = {name: prior for name, prior in priors.items() if name in rows[0]}
    design = np.array([[row[name] for name in priors] for row in rows])
    values = [datum.value - (offset(datum.level, EVERY) if offset else 0) for datum in data]
    fit = prior_fit(priors, design, np.array(values), rng)
    return Curve("smooth", fit, features, link, data, offset)


def paper_curve(quantity: str, data: list[Datum], critical_mass: float) -> Curve | None:
    """The paper's form for a "variance" or for the "mvm"; None if the data do not fix it.

    With several quark masses in the data it is the global form, and otherwise the single-mass one.
    """
    is_global = len({datum.level.mass for datum in data}) > 1

    def features(level: Level) -> dict[str, Values]:
        mu, quark = level.heavy, level.mass - critical_mass
        if level.kind == HEAVY:
            terms, denominator = [1.0, mu, mu**2], (mu + quark) ** 2
        elif level.kind != RATIO:
            terms, denominator = [1.0], 1.0
        elif quantity == "variance":
            terms, denominator = [mu, mu**2, mu**3], quark**2 if is_global else 1.0
        else:
            terms, denominator = ([1.0, quark, mu], quark**2) if is_global else ([1.0, mu], 1.0)
        return {name: term / denominator for name, term in zip("abc", terms, strict=False)}

    return _free_curve("paper, global" if is_global else "paper", data, features)


def table_curve(data: list[Datum]) -> Curve | None:
    """The paper's "rescaled data": no form, only the mean of the runs at each pair of masses."""
    places = sorted({(datum.level.mass, datum.level.heavy) for datum in data})

    def features(level: Level) -> dict[str, Values]:
        if not level.has_solves:
            return {"all": 1.0}
        return {
            f"mass {mass:g}, mu {mu:g}": np.isclose(level.heavy, mu) * float(level.mass == mass)
            for mass, mu in places
        }

    return _free_curve("rescaled data", data, features)


def _free_curve(form: str, data: list[Datum], features: Features) -> Curve | None:
    rows = [features(datum.level) for datum in data]
    design = np.array([list(row.values()) for row in rows], dtype=float)
    logs = np.array([datum.value for datum in data])
    relative = np.maximum(errors(logs), 1e-4)
    central = np.exp(logs[:, 0] - np.minimum(relative, 0.7) ** 2 / 2)
    values = central[:, None] * (1 + logs - logs[:, :1])
    fit = free_fit(tuple(rows[0]), design, values, relative * central)
    if fit is None:
        return None
    # A variance that came out low has a low error too; weigh by the fitted values instead.
    fitted = np.clip(design @ fit.parameters[:, 0], central / 2, central * 2)
    fit = free_fit(fit.names, design, values, relative * fitted) or fit
    return Curve(form, fit, features, lambda value: np.maximum(value, math.ulp(1.0)), data)
