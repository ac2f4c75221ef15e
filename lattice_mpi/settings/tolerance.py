"""How far the solves go, and how well a trajectory must reverse. Serial."""

from lattice_mpi.settings.model import SolverSettings

LOOSEST_WITH_GUESSES = 1e-12  # above it a run warns
LINK_LIMIT = 1e-4  # of the change of any link's element, forwards and back
_TIGHTEST = 1e-24  # unless the settings ask for more
_SAFE_VOLUME = 8**4


def energy_limit(volume: int) -> float:
    """The most that H may fail to return by. It grows with the volume, far below a typical ΔH."""
    return min(1e-4 * max(1.0, volume / 16**4), 1e-2)


def useful_history(evaluations: int) -> int:
    """Solutions from more than half a trajectory ago hardly improve a guess."""
    return max(evaluations // 2, 4)


def _tightened(settings: SolverSettings, factor: float) -> float:
    return min(settings.tolerance, max(settings.tolerance * factor, _TIGHTEST))


def action_tolerance(settings: SolverSettings) -> float:
    """For the heatbath and the action's value.

    A residual r biases S by up to |r|/|b| times the volume, and the Metropolis step does not
    correct that. These solves are few, so they go much further.
    """
    return _tightened(settings, 1e-8)


def remembers(settings: SolverSettings) -> bool:
    """Whether a force depends on the links that came before: by its guess, or by the low modes."""
    return settings.history > 0 or settings.method == "multigrid"


def force_tolerance(settings: SolverSettings, volume: int) -> float:
    """For a force, with the settings that `for_force` gives it.

    From a zero guess, a force is a function of the links at any tolerance, and so reversible
    but for rounding, which BiCGStab amplifies (docs/solvers.md). A guess from the past leaves an
    error that lags in time, and breaks reversibility in H by about |r|/|b| times the volume. So
    guessed solves hold that product fixed, for up to two more digits.
    """
    if not remembers(settings):
        return settings.tolerance
    return _tightened(settings, max((_SAFE_VOLUME / volume) ** 2, 1e-4))
