"""The `[measure]` table."""

from dataclasses import dataclass
from typing import Literal

from lattice_mpi.schema.keys import key
from lattice_mpi.schema.values import (
    MAX_EXTENT,
    boolean,
    choice,
    count,
    integer,
    real,
    several,
    where,
)

Source = Literal["wall", "origin"]

_LONGEST_FLOW_STEP = 0.15  # on an isotropic lattice
# The flows' anisotropies over the bare one. Hadron Spectrum's ensembles renormalise it by 0.8
# (arXiv:0803.3960), and Wilson's action without quarks by up to 1.3 (Klassen, hep-lat/9803010).
USUAL_RENORMALISATIONS = (0.7, 1.0, 1.4)
STORED_FIELD_ACCURACY = 1e-9
_THERMAL_HITS = 4  # as many solves as the mesons take

_UNSTABLE = "longer steps are unstable. Leave the key out for adaptive steps"
_WINDOW = where(
    several(integer(1, MAX_EXTENT)),
    lambda ends: len(ends) == 2 and ends[0] < ends[1],
    "a first and a later last time slice, like [4, 8]",
)
_ANISOTROPIES = where(
    several(real(0.05, 150), 5),
    lambda given: given and list(given) == sorted(set(given)),
    "up to five numbers in rising order",
)


def longest_flow_step(anisotropy: float) -> float:
    """A third-order Runge-Kutta step is stable while rate · step < 2.51.

    The flow damps a mode at a rate of up to 12 + 4ξ².
    """
    return _LONGEST_FLOW_STEP * (16 / (12 + 4 * anisotropy**2))


@dataclass(frozen=True)
class MeasureSettings:
    """The `[measure]` table."""

    every: int = key(count, 10, always=True)
    """The number of trajectories between measurements in a run. With 0 a run makes none."""
    flow_time: float = key(real(0, 1e4), 4.0)
    """Where the gradient flow ends; 0 leaves it out. To find t0 and w0 it must pass t0 and w0²."""
    flow_step: float | None = key(
        real(1e-5, _LONGEST_FLOW_STEP), None, unset="adaptive", advice=_UNSTABLE
    )
    """A fixed step for the flow. The last step is shortened so that it ends at `flow_time`."""
    flow_tolerance: float = key(real(1e-10, 0.1), 3e-3)
    """The largest estimated error that an adaptive step may leave on any link."""
    flow_anisotropy: tuple[float, ...] | None = key(
        _ANISOTROPIES, None, unset="0.7, 1 and 1.4 times the bare one"
    )
    """The anisotropies of the flows on an anisotropic lattice. From several, the analysis finds the
    renormalised anisotropy ξ between them. A single one is taken to be ξ."""
    boundary_margin: int | None = key(integer(1, MAX_EXTENT), None, unset="a quarter of the time")
    """How many time slices at each open boundary stay out of the flow's E and Q, the correlators
    and the condensate."""
    reweighting_hits: int = key(integer(1, 1000), 12)
    """The number of noise vectors for each reweighting factor of a configuration."""
    mesons: bool = key(boolean, True)
    """Whether to measure each species' meson correlators."""
    source: Source = key(choice(Source), "wall")
    """A wall is noise on a random time slice, and takes 4 solves. The origin is a point source at
    site 0, and takes 4 solves for each colour. With open boundaries, both lie at the margin."""
    hits: int = key(integer(1, 1000), 1)
    """The number of walls on each configuration. They are evenly spaced in time."""
    smearing_radius: float = key(real(0, 32), 0.0)
    """With a radius, each correlator is also measured with Gaussian smearing of the quarks, and the
    masses are fitted to that. It doubles the solves."""
    condensate_hits: int | None = key(
        integer(0, 1000), None, unset="4 if time is the shortest extent"
    )
    """The number of noise vectors for each species' chiral condensate. Each takes one solve."""
    correlator_accuracy: float | None = key(real(1e-12, 0.01), None, unset="1e-4 in a run")
    """The relative error that the solver aims for on every time slice of a correlator. The
    command `measure` has the default 1e-9."""
    eigenvalues: bool = key(boolean, True)
    """Whether to find the lowest and the highest eigenvalue of each species' (γ5 D)²."""
    eigenvalue_accuracy: float | None = key(real(1e-12, 0.1), None, unset="1e-2 in a run")
    """A bound on their relative error. The command `measure` has the default 1e-9."""
    t0_reference: float | None = key(real(0, 100, above=True), None, unset="0.3 C_F/(4/3)")
    """The value of t²E that defines t0. Only the analysis reads this key and the next three."""
    w0_reference: float | None = key(real(0, 100, above=True), None, unset="0.3 C_F/(4/3)")
    """The value of t d(t²E)/dt that defines w0."""
    fit_window: tuple[int, int] | None = key(_WINDOW, None, unset="chosen by the fit")
    """The range of time slices over which masses are fitted."""
    c_a: float = key(real(-10, 10), 0.0)
    """The improvement coefficient of the axial current, in the PCAC mass and the decay constant."""

    def condensate_hits_on(self, extents: tuple[int, ...]) -> int:
        """A lattice that is shortest in time is one at finite temperature."""
        is_thermal = extents[0] < min(extents[1:])
        return _THERMAL_HITS * is_thermal if self.condensate_hits is None else self.condensate_hits


# The keys that decide nothing of what is measured on a configuration.
FOR_THE_ANALYSIS = ("t0_reference", "w0_reference", "fit_window", "c_a")
