"""The range of a species' rational function, held against the spectrum of Q². Serial.

While the range stays as it is, the update is an exact Markov step among the fields whose spectrum
lies inside it. So the range must not follow every fluctuation. It only widens, by a large step and
ahead of need, which happens a few times in a run.
"""

from collections.abc import Mapping

from lattice_mpi.errors import SolverError

Ends = tuple[float, float]

_MARGIN = 0.03  # the measured ends lie inside the true ones, seldom by as much as 1%
_RESOLVED = 1e-11  # a lowest eigenvalue below this part of the highest is a zero mode

# An end moves once the spectrum is within the first factor of it, to the second factor away.
# A factor of 8 costs about two poles. The highest eigenvalue hardly fluctuates.
_LOW_NEAR, _LOW_ROOM = 2.0, 8.0
_HIGH_NEAR, _HIGH_ROOM = 1.05, 1.25


class SpectralRange:
    """`ends` is the range: the `given` one, or else one that `follow` finds and widens.

    `spectrum` is the one last followed. `number` is the species', from 1.
    """

    spectrum: Ends

    def __init__(self, number: int, even_odd: bool, given: Ends | None) -> None:
        self.number, self._given, self.ends = number, given, given
        # The two operators have different spectra, and a run may change from one to the other.
        prefix = f"fermions.{number}.{'even_odd' if even_odd else 'plain'}"
        self._keys = f"{prefix}.range_low", f"{prefix}.range_high"

    def follow(self, spectrum: Ends) -> bool:
        """Make the range cover these lowest and highest eigenvalues; say if it already did."""
        self.spectrum = lowest, highest = spectrum
        low, high = self.ends or (highest, lowest)
        covered = low <= lowest * (1 - _MARGIN) and highest * (1 + _MARGIN) <= high
        if self._given:
            if not covered:
                raise SolverError(
                    f"fermions.{self.number}.rational: the spectrum of Q², from {lowest:.4g} to "
                    f"{highest:.4g}, does not lie {_MARGIN:.0%} inside range = [{low:g}, {high:g}]"
                    "; widen the range, or leave it out to have it measured"
                )
            return True
        if not lowest > _RESOLVED * highest:
            raise SolverError(
                f"fermions.{self.number}: Q² has a zero mode (its eigenvalues run from "
                f"{lowest:.2g} to {highest:.4g}), which no rational function covers; raise the "
                "mass, or start from another field"
            )
        self.ends = (
            _rounded(lowest / _LOW_ROOM) if lowest < _LOW_NEAR * low else low,
            _rounded(highest * _HIGH_ROOM) if _HIGH_NEAR * highest > high else high,
        )
        return covered

    def narrow(self) -> None:
        """Give up the room that earlier fields needed. That breaks detailed balance."""
        self.ends = self._given
        self.follow(self.spectrum)

    @property
    def state(self) -> dict[str, float]:
        """What `restore` needs."""
        return dict(zip(self._keys, self.ends or (), strict=False))

    def restore(self, state: Mapping[str, float]) -> None:
        """Go back to an earlier `state`; to knowing nothing if it holds none of this operator."""
        low, high = self._keys
        self.ends = self._given or ((state[low], state[high]) if low in state else None)


def _rounded(end: float) -> float:
    """To two digits, so that a range does not depend on how the ranks round their sums."""
    return float(f"{end:.1e}")
