"""How far the solves go, and how well a trajectory must reverse. Serial."""

from collections.abc import Iterator
from dataclasses import replace

from lattice_mpi.errors import InputError
from lattice_mpi.settings.model import ForceSolver, Settings, SolverSettings
from lattice_mpi.theory.representations import Representation
from lattice_mpi.theory.terms import DETERMINANT, RATIO

# Above it a solve from a guess, or by any method but CG, makes a force that does not reverse.
LOOSEST_REVERSIBLE = 1e-12
LINK_LIMIT = 1e-4  # of the change of any link's element, forwards and back
_TIGHTEST = 1e-24  # unless the settings ask for more
# The sites, times the generators, times the quark's colours, up to which the default tolerance
# keeps a fifth of `energy_limit` (benchmarks/reversibility.py). That is 5⁴ sites of SU(2).
_SAFE_SIZE = 5**4 * 3 * 2


def energy_limit(volume: int) -> float:
    """The most that H may fail to return by. It grows with the volume, far below a typical ΔH."""
    return min(1e-4 * max(1.0, volume / 16**4), 1e-2)


def useful_history(evaluations: int) -> int:
    """Solutions from more than half a trajectory ago hardly improve a guess."""
    return max(evaluations // 2, 4)


def _tightened(tolerance: float, factor: float) -> float:
    return min(tolerance, max(tolerance * factor, _TIGHTEST))


def tightened(settings: Settings, factor: float) -> Settings:
    """With every tolerance so many times what it was."""
    solver = settings.solver
    forces = tuple(
        (name, replace(own, tolerance=own.tolerance and _tightened(own.tolerance, factor)))
        for name, own in solver.forces
    )
    solver = replace(solver, tolerance=_tightened(solver.tolerance, factor), forces=forces)
    return replace(settings, solver=solver)


def action_tolerance(settings: SolverSettings) -> float:
    """For the heatbath and the action's value.

    A residual r biases S by up to |r|/|b| times the volume, and the Metropolis step does not
    correct that. These solves are few, so they go much further.
    """
    return _tightened(settings.tolerance, 1e-8)


def remembers(settings: SolverSettings) -> bool:
    """Whether a force depends on the links that came before: by its guess, or by the low modes."""
    return settings.history > 0 or settings.method == "multigrid"


def force_tolerance(settings: SolverSettings, volume: int, representation: Representation) -> float:
    """For a force, with the settings that `for_force` gives it.

    From a zero guess, a force is a function of the links at any tolerance, and so reversible
    but for rounding, which BiCGStab amplifies (docs/solvers.md). A guess from the past leaves an
    error that lags in time. That breaks reversibility in H by about |r|/|b| for each momentum and
    each colour that pulls on it. So guessed solves hold the product to a share of `energy_limit`.
    """
    if not remembers(settings):
        return settings.tolerance
    size = volume * representation.group.dimension * representation.dimension
    allowed = energy_limit(volume) / energy_limit(1) * _SAFE_SIZE / size
    return _tightened(settings.tolerance, allowed**2)


def with_cg_where_needed(settings: Settings) -> Settings:
    """For a loose force from zero guesses, the method "auto" is CG: no other reverses there."""
    forces = dict(settings.solver.forces)
    for name, own in _loose_forces(settings):
        if own.method == "auto" and not own.history:
            forces[name] = replace(forces.get(name, ForceSolver()), method="cg")
    return replace(settings, solver=replace(settings.solver, forces=tuple(forces.items())))


def require_reversible(settings: Settings) -> None:
    """Refuse solvers that are known to bias the ensemble."""
    for name, own in _loose_forces(settings):
        if own.history or own.method not in ("auto", "cg"):
            table = f"solver.forces.{name}" if name in dict(settings.solver.forces) else "solver"
            raise InputError(
                f"{table}.tolerance: {own.tolerance:g} makes the update irreversible, which biases "
                f"the ensemble; use {LOOSEST_REVERSIBLE:g} or less, or set {table}.history = 0 "
                'with the method "cg"'
            )


def _loose_forces(settings: Settings) -> Iterator[tuple[str, SolverSettings]]:
    for term in settings.action.descriptions:
        own = settings.solver.for_force(term.name)
        if term.kind in (RATIO, DETERMINANT) and own.tolerance > LOOSEST_REVERSIBLE:
            yield term.name, own
