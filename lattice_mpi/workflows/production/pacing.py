"""When to write a checkpoint, and how long the next piece of work will take. Serial.

Ranks that give it the same times come to the same decisions.
"""

import statistics
from collections import deque

CHECKPOINT_SHARE = 0.01
# One slow moment of the file system must not put off the next checkpoint for days.
_LONGEST_GAP_SECONDS = 3600.0
_SAFETY = 1.25


class Pacing:
    """The recent times of a run. `every` is `run.checkpoint_every`."""

    def __init__(self, every: int) -> None:
        self.checkpoint_seconds = 0.0
        self._every = every
        self._recent: deque[float] = deque(maxlen=5)
        self._recent_measurements: deque[float] = deque(maxlen=5)
        self._at_risk = 0.0

    def trajectory_took(self, seconds: float) -> None:
        """Note a trajectory's time."""
        self._recent.append(seconds)
        self._at_risk += seconds

    def measurement_took(self, seconds: float) -> None:
        """Note a measurement's time."""
        self._recent_measurements.append(seconds)
        self._at_risk += seconds

    def checkpoint_took(self, seconds: float) -> None:
        """Note a checkpoint's time."""
        self.checkpoint_seconds = seconds
        self._at_risk = 0.0

    def checkpoint_is_due(self, trajectory: int) -> bool:
        """Whether to write a checkpoint after this trajectory."""
        if self._every:
            return trajectory % self._every == 0
        gap = min(self.checkpoint_seconds / CHECKPOINT_SHARE, _LONGEST_GAP_SECONDS)
        return self._at_risk >= gap

    @property
    def next_trajectory_seconds(self) -> float:
        """A cautious guess; 0 if there is nothing to go by."""
        return _cautious(self._recent)

    @property
    def next_measurement_seconds(self) -> float:
        """As `next_trajectory_seconds`."""
        return _cautious(self._recent_measurements)


def _cautious(recent: deque[float]) -> float:
    return _SAFETY * statistics.median(recent) if recent else 0.0
