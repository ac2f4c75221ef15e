"""Fits of one quantity of one family of forces, against the masses. Serial.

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
from lattice_mpi.theory.terms import DETERMINANT
from lattice_mpi.tuning import paper
from lattice_mpi.tuning.data.point import Term
from lattice_mpi.tuning.paper import Values
from lattice_mpi.tuning.priors import Priors

Features = Callable[[Term], dict[str, Values]]
Offset = Callable[[Term, Pick], Values]

INDIRECT = "indirect"
# The features in which each variant of a family has coefficients of its own.
SHAPE = ("1", "v", "v2", "v3", "v4", "d", "d2", "d3", "dv")


@dataclass(frozen=True)
class Datum:
    """An uncertain number measured on a term. Its `biases` name the factors that it is off by."""

    term: Term
    value: np.ndarray
    biases: tuple[str, ...] = ()


@dataclass(frozen=True)
class Curve:
    """A fitted function of a term: `link(offset + Σ parameter × feature)`."""

    form: str
    fit: Fit
    features: Features
    link: Callable[[Values], Values]
    data: list[Datum] = field(default_factory=list)
    offset: Offset | None = None

    def __call__(self, term: Term, pick: Pick) -> Values:
        features = self.features(term)
        total = self.offset(term, pick) if self.offset else 0.0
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
    by_variant: bool = True,
) -> Curve:
    """Fit the features and the biases that have a prior to data that are logarithms."""

    def own_name(name: str, term: Term) -> str:
        is_own = by_variant and term.force.variant and name in SHAPE
        return f"{name}, {term.force.variant}" if is_own else name

    def own_features(term: Term) -> dict[str, Values]:
        return {own_name(name, term): value for name, value in features(term).items()}

    rows = [own_features(datum.term) | dict.fromkeys(datum.biases, 1.0) for datum in data]
    expected = {
        own_name(name, datum.term): prior
        for datum, row in zip(data, rows, strict=True)
        for name, prior in priors.items()
        if own_name(name, datum.term) in row
    }
    design = np.array([[row.get(name, 0.0) for name in expected] for row in rows])
    values = [datum.value - (offset(datum.term, EVERY) if offset else 0) for datum in data]
    fit = prior_fit(expected, design, np.array(values), rng)
    return Curve("smooth", fit, own_features, np.exp, data, offset)


def paper_curve(quantity: str, data: list[Datum], critical_mass: float) -> Curve | None:
    """The paper's form for a "variance" or for the "mvm"; None if the data do not fix it.

    With several quark masses in the data it is the global form, and otherwise the single-mass one.
    """
    is_global = len({datum.term.mass for datum in data}) > 1

    def features(term: Term) -> dict[str, Values]:
        mu, quark = term.heavy, term.mass - critical_mass
        if term.force.kind == DETERMINANT:
            terms = paper.determinant_form(mu, quark)
        elif term.force.is_ratio:
            form = paper.ratio_variance_form if quantity == "variance" else paper.ratio_mvm_form
            terms = form(mu, quark if is_global else None)
        else:
            terms = [1.0]
        return dict(zip("abc", terms, strict=False))

    return _free_curve("paper, global" if is_global else "paper", data, features)


def table_curve(data: list[Datum]) -> Curve | None:
    """The paper's "rescaled data": no form, only the mean of the runs at each pair of masses."""
    places = sorted({(datum.term.mass, datum.term.heavy) for datum in data})

    def features(term: Term) -> dict[str, Values]:
        if not term.force.solves:
            return {"all": 1.0}
        return {
            f"mass {mass:g}, mu {mu:g}": np.isclose(term.heavy, mu) * float(term.mass == mass)
            for mass, mu in places
        }

    return _free_curve("rescaled data", data, features)


def _free_curve(form: str, data: list[Datum], features: Features) -> Curve | None:
    rows = [features(datum.term) for datum in data]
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
