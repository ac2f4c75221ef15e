"""An estimate of a run's memory. Serial: imports neither mpi4py nor numba."""

from lattice_mpi.kernels.theory import Group, Matter
from lattice_mpi.settings.model import Settings

_TABLES = 150  # bytes a site: neighbours, site numbers, and the work of making them


def bytes_per_site(settings: Settings) -> int:
    """The peak, without the halos and without Python itself."""
    action, solver = settings.action, settings.solver
    group = Group(settings.lattice.colours)
    links, algebra = 32 * group.link.reals, 32 * group.dimension
    # The links and their backup, and up to three full complex copies on their way to a file.
    total = _TABLES + 2 * links + 3 * 64 * group.colours**2 + 2 * algebra
    if settings.run.brackets:
        total += links + (len(action.forces) + 1) * algebra
    if action.mass is not None:
        matter = Matter(group, action.representation)
        sloppy = 0.5 if solver.precision == "mixed" else 1.0
        pairs = (len(action.mu) + 1) * action.flavours // 2
        spinors = 6 + pairs + (10 + 2 * pairs * solver.history) * sloppy
        spinor = matter.spinor_reals * (4 if action.even_odd else 8)
        total += int(spinors * spinor + 48 * matter.link.reals)
    return total
