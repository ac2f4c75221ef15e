"""What the slow mode of the gap adds to the error of a run's MVMs. Serial.

A short run cannot show that mode. Its own error would make it count as much as a long one, and the
phases of two lattices would pass for an effect of the volume.
"""

import math
from collections.abc import Iterable

import numpy as np

from lattice_mpi.tuning.data.measurement import Measurement
from lattice_mpi.tuning.data.point import Term
from lattice_mpi.tuning.model.gap import slow_error
from lattice_mpi.tuning.priors import Priors

Operator = tuple[float, float, bool]  # the volume, the quark mass, and whether that is solved at


class SlowMode:
    """For the terms of one family of forces, each with its run.

    Attributes
    ----------
    priors
        Of the `biases`.
    """

    def __init__(self, found: Iterable[tuple[Measurement, Term]]) -> None:
        series: dict[Operator, list[np.ndarray]] = {}
        self._times: dict[Operator, float] = {}
        for run, term in found:
            if not run.chain.is_probe:
                mvm, key = run.column(term, "mvm"), _operator(term)
                series.setdefault(key, []).append(mvm / mvm.mean())
                self._times[key] = self._times.get(key, 0.0) + mvm.size * term.tau
        self._scatter = {key: float(np.concatenate(x).std()) for key, x in series.items()}
        self.priors: Priors = {
            _bias(key): (0.0, scatter * slow_error(0.0))
            for key, scatter in self._scatter.items()
            if scatter
        }

    def error(self, run: Measurement, term: Term) -> float:
        """A chain's relative error.

        It weighs an ensemble's chains by their lengths, and gives their mean the error of a single
        chain that is as long as all of them.
        """
        if run.chain.is_probe:
            return 0.0
        key = _operator(term)
        share = len(run.chain) * term.tau / self._times[key]
        return self._scatter[key] * slow_error(self._times[key]) / math.sqrt(share)

    def biases(self, run: Measurement, term: Term) -> tuple[str, ...]:
        """A probe's masses all share its few fields, which lie at one phase of the mode."""
        name = _bias(_operator(term))
        return (name,) if run.chain.is_probe and name in self.priors else ()


def _operator(term: Term) -> Operator:
    return term.volume, term.mass, not term.light


def _bias(key: Operator) -> str:
    volume, mass, is_lightest = key
    name = f"phase of the probe at volume {volume:.3g}, mass {mass:g}"
    return name if is_lightest else f"{name}, heavier"
