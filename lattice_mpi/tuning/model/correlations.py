"""The brackets' correlations, and the sizes of the forces' products, pooled over runs. Serial."""

import math
from collections import defaultdict
from collections.abc import Hashable, Sequence
from itertools import combinations

import numpy as np

from lattice_mpi.statistics.replicas import Pick, errors, noise
from lattice_mpi.tuning import priors
from lattice_mpi.tuning.data.brackets import Bracket, square
from lattice_mpi.tuning.data.measurement import Measurement
from lattice_mpi.tuning.data.point import Term
from lattice_mpi.tuning.paper import Values


class Correlations:
    """Brackets of the same families count as the same, whatever their masses and levels."""

    def __init__(self, runs: Sequence[Measurement], rng: np.random.Generator) -> None:
        pairs, products = defaultdict(list), defaultdict(list)
        for run in runs:
            for (i, a), (j, b) in combinations(enumerate(run.variances), 2):
                pairs[_pair(run.terms, a, b)].append(run.correlations[i, j])
            for bracket, value in run.variances.items():
                squares = [
                    x for key, x in run.variances.items() if key in map(square, bracket.places)
                ]
                if len(squares) == 2:
                    products[_name(run.terms, bracket)].append(value - np.mean(squares, axis=0))
        around_zero = (0.0, priors.CORRELATION_WIDTH)
        self._pairs = {
            key: np.clip(_pooled(x, around_zero, rng), -1, 1) for key, x in pairs.items()
        }
        self._products = {key: _pooled(x, priors.P_VARIANCE, rng) for key, x in products.items()}
        self._unmeasured_product = _pooled([], priors.P_VARIANCE, rng)

    def between(self, terms: Sequence[Term], a: Bracket, b: Bracket, pick: Pick) -> Values | None:
        """The correlation of two brackets; None if it was never measured."""
        found = self._pairs.get(_pair(terms, a, b))
        return None if found is None else found[pick]

    def product_share(self, terms: Sequence[Term], product: Bracket, pick: Pick) -> Values:
        """Var(P), over the geometric mean of its two forces' Var(U)."""
        return np.exp(self._products.get(_name(terms, product), self._unmeasured_product)[pick])

    @property
    def has_products(self) -> bool:
        """Whether a run measured them."""
        return bool(self._products)


def _name(terms: Sequence[Term], bracket: Bracket) -> tuple[str, ...]:
    return bracket.letter, *sorted(terms[place].force.family for place in bracket.places)


def _pair(terms: Sequence[Term], a: Bracket, b: Bracket) -> Hashable:
    shared = sorted(terms[place].force.family for place in a.places if place in b.places)
    return *sorted((_name(terms, a), _name(terms, b))), *shared


def _pooled(values: list[np.ndarray], prior: priors.Prior, rng: np.random.Generator) -> np.ndarray:
    """The weighted mean of some uncertain numbers and a prior."""
    numbers = np.array([*values, prior[0] + prior[1] * noise(rng, 1)[0]])
    weights = 1 / np.maximum(errors(numbers), 1e-3) ** 2
    return weights @ numbers / math.fsum(weights)
