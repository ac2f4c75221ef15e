"""Keeps a trajectory from ending where a rational function does not cover the spectrum. Serial."""

from collections.abc import Iterable, Mapping

from lattice_mpi.actions.rational import RationalTerm
from lattice_mpi.actions.term import Term


class RangeGuard:
    """For one trajectory of these terms, whose ranges start as `state` has them."""

    def __init__(self, terms: Iterable[Term], state: Mapping[str, float]) -> None:
        self._terms = [term for term in terms if isinstance(term, RationalTerm) and term.part == 0]
        self._state, self._repeats = dict(state), 0
        for term in self._terms:
            term.range.restore(state)

    def admits_proposal(self) -> bool:
        """Whether the last action was right. If not, the ranges are wider now, or this raises."""
        covered = [term.range.follow(term.spectrum) for term in self._terms]
        self._repeats += not all(covered)
        return all(covered)

    def next_state(self, narrow: bool) -> dict[str, float]:
        """The state after the trajectory; see `SpectralRange.narrow`."""
        for term in self._terms:
            if narrow:
                term.range.narrow()
            self._state |= term.range.state
        return self._state

    @property
    def columns(self) -> dict[str, float]:
        """The ranges that were used, and the spectra on the links that were kept."""
        columns = {"range_repeats": float(self._repeats)} if self._terms else {}
        for term in self._terms:
            words = "range_low", "range_high", "lowest", "highest"
            for word, value in zip(words, (*term.ends, *term.range.spectrum), strict=True):
                columns[f"spectrum{term.range.number}_{word}"] = value
        return columns
