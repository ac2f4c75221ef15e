"""Functions of several means, with their correlations. Serial."""

import math
from dataclasses import replace
from functools import reduce

import numpy as np

from lattice_mpi.statistics.history import History


def linearised(value: float, *terms: tuple[float, History]) -> History:
    """The history of a function with this value, given its slope in each mean.

    A mean that lacks some configurations has larger fluctuations on its own (Wolff's projected
    history, as pyerrors extends it: arXiv:2209.14371). Systematic errors add in squares.
    """
    terms = tuple((slope, history.reweighted) for slope, history in terms)
    places = reduce(np.union1d, (history.trajectories for _, history in terms))
    values = np.full(len(places), float(value))
    for slope, history in terms:
        deviations = (history.values - history.values.mean()) * (len(places) / len(history))
        values[np.searchsorted(places, history.trajectories)] += slope * deviations
    systematic = math.hypot(*(slope * history.systematic for slope, history in terms))
    doubt = next(filter(None, (history.doubt for _, history in terms)), None)
    return History(places, values, None, systematic, doubt)


def lacking(*histories: History) -> History | None:
    """The empty history of a function of these, if one of them is empty."""
    empty = [history for history in histories if not len(history.reweighted)]
    return History(reason=empty[0].reweighted.reason) if empty else None


def product_of(*factors: tuple[History, float]) -> History:
    """The product of means, each to a power."""
    if (none := lacking(*(history for history, _ in factors))) is not None:
        return none
    means = [(history.mean.value, power) for history, power in factors]
    terms = [
        (power * mean ** (power - 1) * _product(means[:i] + means[i + 1 :]), factors[i][0])
        for i, (mean, power) in enumerate(means)
    ]
    return linearised(_product(means), *terms)


def _product(means: list[tuple[float, float]]) -> float:
    return math.prod(mean**power for mean, power in means)


def variance_of(history: History) -> History:
    """⟨x²⟩ - ⟨x⟩². The mean absorbs one independent sample's worth of it, which is put back."""
    if not len(history):
        return history
    independent = history.independent_samples
    unbiasing = independent / (independent - 1) if independent > 1 else 1.0
    squares = history.with_values(unbiasing * (history.values - history.mean.value) ** 2)
    return replace(squares, reason=history.doubt)
