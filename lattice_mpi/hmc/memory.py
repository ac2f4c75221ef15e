"""An estimate of a run's memory. Serial: imports neither mpi4py nor numba."""

from lattice_mpi.hmc.schedule import force_evaluations
from lattice_mpi.settings.model import Settings
from lattice_mpi.theory.groups import Group
from lattice_mpi.theory.representations import Representation

_TABLES = 200.0  # bytes a site: neighbours, site numbers, and the work of making them


def useful_history(evaluations: int) -> int:
    """Solutions from more than half a trajectory ago hardly improve a guess."""
    return max(evaluations // 2, 4)


def bytes_per_site(settings: Settings) -> int:
    """The peak, without the halos and without Python itself."""
    action, solver = settings.action, settings.solver
    group = Group(settings.lattice.colours)
    links, algebra = 32 * group.link.reals, 32 * group.dimension
    held = _TABLES + 2 * links + 2 * algebra
    in_trajectory = links + len(action.forces) * algebra if settings.run.brackets else 0.0
    in_checkpoint = 3 * 64 * group.colours**2  # full complex matrices, on their way to a file
    if action.mass is not None:
        matter = Representation(group, action.representation)
        spinor = matter.spinor_reals * (4 if action.even_odd else 8)
        sloppy = 0.5 if solver.precision == "mixed" else 1.0
        pairs, terms = action.flavours // 2, len(action.mu) + 1
        held += (5 + pairs * terms + 7 * sloppy) * spinor + 48 * matter.link.reals
        for evaluations in force_evaluations(settings.integrator)[:terms]:
            kept = min(solver.history, useful_history(evaluations))
            in_trajectory += 2 * pairs * kept * sloppy * spinor
    return round(held + max(in_trajectory, in_checkpoint))
