"""The boundary in time. Space is periodic."""

from enum import StrEnum


class TimeBoundary(StrEnum):
    """Its name in a run file, and what it does. The links are periodic with either."""

    ANTIPERIODIC = "antiperiodic"
    PERIODIC = "periodic"

    @property
    def fermion_phase(self) -> int:
        """The factor that a fermion gets as it crosses the boundary."""
        return -1 if self is TimeBoundary.ANTIPERIODIC else 1


USUAL_BOUNDARY = TimeBoundary.ANTIPERIODIC
