"""A run's own check of reversibility, and the cure if it fails. Collective.

The Metropolis step does not correct a trajectory that fails to reverse. So a failure tightens the
solvers until the same round trip passes, and the run goes on with those. If none does, it stops.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from lattice_mpi.errors import SolverError
from lattice_mpi.settings.tolerance import tightened

if TYPE_CHECKING:
    from lattice_mpi.hmc.checks import RoundTrip
    from lattice_mpi.hmc.simulation import Simulation

# The factors on every tolerance to try. Each brings the links back ten times as well.
_TIGHTENINGS = (1e-2, 1e-4, 1e-6)
# A proposal with a larger ΔH is rejected 20,000 times to one, so it need not reverse.
_HOPELESS = 10.0
_PROPOSALS = 3  # that may be hopeless in a row


@dataclass(frozen=True)
class Reversal:
    """A record for the run folder, the factor on the tolerances from now on, and what to say."""

    record: dict[str, Any]
    tightening: float = 1.0
    warning: str | None = None
    failure: str | None = None


def check_reversibility(
    simulation: "Simulation", trajectory: int, interrupt: Callable[[], None]
) -> Reversal:
    """The simulation is left with the solvers that passed, or else with those that it had."""
    from lattice_mpi.hmc.checks import round_trip

    settings = simulation.settings

    def trip(sample: int) -> "RoundTrip":
        seed = settings.run.noise_seed
        found = round_trip(simulation.system, settings.integrator, seed, sample, interrupt)
        return simulation.grid.comm.bcast(found)

    try:
        for sample in range(_PROPOSALS * trajectory, _PROPOSALS * (trajectory + 1)):
            if (first := trip(sample)).passed or first.delta_h < _HOPELESS:
                break
    except SolverError as error:
        warning = f"the check of reversibility failed to finish: {error}"
        return Reversal({"failed": 1}, warning=warning)
    if first.passed:
        return Reversal(_record(first))
    for factor in _TIGHTENINGS if first.delta_h < _HOPELESS else ():
        simulation.retune(tightened(settings, factor))
        try:
            if trip(sample).passed:
                warning = f"{_described(first)}; the solver tolerances are multiplied by {factor:g}"
                return Reversal(_record(first) | {"tightening": factor}, factor, warning)
        except SolverError:
            break
    simulation.retune(settings)
    return Reversal(
        _record(first),
        failure=f"{_described(first)}, and tighter solvers do not help. The integration is "
        "unstable or chaotic; raise integrator.steps, or lower integrator.tau",
    )


def _record(trip: "RoundTrip") -> dict[str, Any]:
    return {
        "delta_h": trip.energy.value,
        "delta_h_limit": trip.energy.highest,
        "link": trip.link.value,
        "link_limit": trip.link.highest,
        "passed": trip.passed,
    }


def _described(trip: "RoundTrip") -> str:
    energy, link = trip.energy, trip.link
    return (
        f"the update was not reversible: after integrating forwards and back, H had changed by "
        f"{energy.value:.1e} (the limit is {energy.highest:.1e}) and the links by up to "
        f"{link.value:.1e} (the limit is {link.highest:.1e})"
    )
