"""Fits of one quantity of one kind of level, against the masses. Serial.

There are three families: the paper's forms, the fit-free table of measured values, and smooth
positive forms, which are polynomials in the logarithms of the masses with a prior on each term.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from lattice_mpi.statistics.fits import Fit, free_fit, prior_fit
from lattice_mpi.statistics.replicas import (
    EVERY,
    LARGEST_LOG_ERROR,
    Pick,
    errors,
)
from lattice_mpi.tuning import paper
from lattice_mpi.tuning.data.point import Level
from lattice_mpi.tuning.paper import Values
from lattice_mpi.tuning.priors import Priors

Features = Callable[[Level], dict[str, Values]]
Offset = Callable[[Level, Pick], Values]


@dataclass(frozen=True)
class Datum:
    """An uncertain number measured on a level. One that is `indirect` is off by a common factor."""

    level: Level
    value: np.ndarray
    indirect: bool = False


@dataclass(frozen=True)
class Curve:
    """A fitted function of a level: `link(offset + Σ parameter × feature)`."""

    form: str
    fit: Fit
    features: Features
    link: Callable[[Values], Values]
    data: list[Datum] = field(default_factory=list)
    offset: Offset | None = None

    def __call__(self, level: Level, pick: Pick) -> Values:
        features = self.features(level)
        total = self.offset(level, pick) if self.offset else 0.0
        for name, parameter in zip(self.fit.names, self.fit.parameters, strict=True):
            if name in features:
                total = total + parameter[pick] * features[name]
        return self.link(total)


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
        if level.kind.is_determinant:
            terms = paper.determinant_form(mu, quark)
        elif level.kind.is_ratio:
            form = paper.ratio_variance_form if quantity == "variance" else paper.ratio_mvm_form
            terms = form(mu, quark if is_global else None)
        else:
            terms = [1.0]
        return dict(zip("abc", terms, strict=False))

    return _free_curve("paper, global" if is_global else "paper", data, features)


def table_curve(data: list[Datum]) -> Curve | None:
    """The paper's "rescaled data": no form, only the mean of the runs at each pair of masses."""
    places = sorted({(datum.level.mass, datum.level.heavy) for datum in data})

    def features(level: Level) -> dict[str, Values]:
        if not level.kind.solving:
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
    central = np.exp(logs[:, 0] - np.minimum(relative, LARGEST_LOG_ERROR) ** 2 / 2)
    values = central[:, None] * (1 + logs - logs[:, :1])
    fit = free_fit(tuple(rows[0]), design, values, relative * central)
    if fit is None:
        return None
    # A variance that came out low has a low error too; weigh by the fitted values instead.
    fitted = np.clip(design @ fit.parameters[:, 0], central / 2, central * 2)
    fit = free_fit(fit.names, design, values, relative * fitted) or fit
    return Curve(form, fit, features, lambda value: np.maximum(value, math.ulp(1.0)), data)
