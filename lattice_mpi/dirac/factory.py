"""A species' Dirac operator, put together from its parts. Making one is collective."""

from lattice_mpi.dirac.clover import CloverTerm
from lattice_mpi.dirac.doublet import DoubletOperator
from lattice_mpi.dirac.hopping import HoppingTerm
from lattice_mpi.dirac.operator import DiracOperator, PlainOperator, SchurOperator
from lattice_mpi.dirac.site import MassTerm, SiteTerm
from lattice_mpi.lattice.gauge_field import GaugeField
from lattice_mpi.lattice.pool import Pool
from lattice_mpi.theory.boundary import Boundary
from lattice_mpi.theory.species import Species

_USUAL = Boundary()


def dirac_operator(
    gauge: GaugeField,
    species: Species,
    even_odd: bool = True,
    boundary: Boundary = _USUAL,
    mixed: bool = True,
    short: bool = False,
    thin: GaugeField | None = None,
    pool: Pool | None = None,
) -> DiracOperator:
    """On the links of `gauge`, which are taken as already smeared from `thin`.

    The operators of one `pool` share their represented links.
    """
    sizes, pool = (1.0, species.spatial_hop), pool or Pool()
    hopping = HoppingTerm(gauge, species.representation, boundary, sizes, mixed, short, pool)
    # A new site term is chosen here.
    site: SiteTerm = MassTerm(species)
    if species.has_site_blocks:
        site = CloverTerm(
            hopping, species, gauge if species.smeared_clover else thin or gauge, pool
        )
    if species.epsilon:
        return DoubletOperator(hopping, site, species, 2 if even_odd else 1)
    return (SchurOperator if even_odd else PlainOperator)(hopping, site, species)
