"""How far each kind of solve goes, and how many past solutions serve it. Serial."""

from lattice_mpi.settings.model import SolverSettings
from lattice_mpi.settings.tolerance import energy_limit, tighter
from lattice_mpi.solvers.methods import named
from lattice_mpi.theory.representations import Representation

# The sites, times the generators, times the quark's colours, up to which the default tolerance
# keeps a fifth of `energy_limit` (benchmarks/reversibility.py). That is 5⁴ sites of SU(2).
_SAFE_SIZE = 5**4 * 3 * 2


def useful_history(evaluations: int) -> int:
    """Solutions from more than half a trajectory ago hardly improve a guess."""
    return max(evaluations // 2, 4)


def action_tolerance(settings: SolverSettings) -> float:
    """For the heatbath and the action's value.

    A residual r biases S by up to |r|/|b| times the volume, and the Metropolis step does not
    correct that. These solves are few, so they go much further.
    """
    return tighter(settings.tolerance, 1e-8)


def force_tolerance(settings: SolverSettings, volume: int, representation: Representation) -> float:
    """For a force, with the settings that `for_force` gives it.

    From a zero guess, a force is a function of the links at any tolerance, and so reversible
    but for rounding, which BiCGStab amplifies (docs/solvers.md). A guess or a set-up from the past
    leaves an error that lags in time. That breaks reversibility in H by about |r|/|b| for each
    momentum and each colour that pulls on it. So such solves hold the product to a share of
    `energy_limit`.
    """
    if not (settings.history or named(settings.method).set_up):
        return settings.tolerance
    size = volume * representation.group.dimension * representation.dimension
    allowed = energy_limit(volume) / energy_limit(1) * _SAFE_SIZE / size
    return tighter(settings.tolerance, allowed**2)
