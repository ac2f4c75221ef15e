"""How well a trajectory must reverse, and which tolerances allow that. Serial."""

from collections.abc import Iterator
from dataclasses import replace

from lattice_mpi.errors import InputError
from lattice_mpi.settings.model import ForceSolver, Settings, SolverSettings
from lattice_mpi.theory.terms import PAIRED

# Above it a solve from a guess, or by any method but CG, makes a force that does not reverse.
LOOSEST_REVERSIBLE = 1e-12
LINK_LIMIT = 1e-4  # of the change of any link's element, forwards and back
_TIGHTEST = 1e-24  # unless the settings ask for more


def energy_limit(volume: int) -> float:
    """The most that H may fail to return by. It grows with the volume, far below a typical ΔH."""
    return min(1e-4 * max(1.0, volume / 16**4), 1e-2)


def tighter(tolerance: float, factor: float) -> float:
    """So many times the tolerance, as far as double precision allows."""
    return min(tolerance, max(tolerance * factor, _TIGHTEST))


def tightened(settings: Settings, factor: float) -> Settings:
    """With every tolerance so many times what it was."""
    solver = settings.solver
    forces = tuple(
        (name, replace(own, tolerance=own.tolerance and tighter(own.tolerance, factor)))
        for name, own in solver.forces
    )
    solver = replace(solver, tolerance=tighter(solver.tolerance, factor), forces=forces)
    return replace(settings, solver=solver)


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
        if term.kind in PAIRED and own.tolerance > LOOSEST_REVERSIBLE:
            yield term.name, own
