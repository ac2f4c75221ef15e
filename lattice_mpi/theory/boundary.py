"""The boundary conditions. The links are periodic, unless time is open."""

import cmath
import math
from dataclasses import dataclass
from enum import StrEnum

Angles = tuple[float, float, float]  # for x, y and z

SPACE_BOUNDARIES: dict[str, Angles] = {"periodic": (0.0,) * 3, "antiperiodic": (math.pi,) * 3}


class TimeBoundary(StrEnum):
    """Its name in a run file.

    Open boundaries are those of Lüscher and Schaefer, arXiv:1206.2809. No link joins the last time
    slice to the first, and the quark fields vanish on both.
    """

    ANTIPERIODIC = "antiperiodic"
    PERIODIC = "periodic"
    OPEN = "open"

    @property
    def fermion_phase(self) -> int:
        """The factor that a fermion gets as it crosses the boundary."""
        return {self.ANTIPERIODIC: -1, self.PERIODIC: 1, self.OPEN: 0}[self]


USUAL_BOUNDARY = TimeBoundary.ANTIPERIODIC


@dataclass(frozen=True)
class Boundary:
    """That of the fermions: in space, ψ(x + L_k) = exp(iθ_k) ψ(x)."""

    time: TimeBoundary = USUAL_BOUNDARY
    theta: Angles = SPACE_BOUNDARIES["periodic"]

    @property
    def is_open(self) -> bool:
        return self.time is TimeBoundary.OPEN

    @property
    def phases(self) -> tuple[complex, ...]:
        """For t, x, y and z. A multiple of π gives exactly ±1."""
        in_space = (cmath.exp(1j * x) if x % math.pi else math.cos(x) for x in self.theta)
        return self.time.fermion_phase, *in_space

    @property
    def is_complex(self) -> bool:
        """Whether the phases are more than signs."""
        return any(phase.imag for phase in self.phases)
