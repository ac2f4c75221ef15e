"""An estimate of a measurement's memory. Serial: needs neither MPI nor numba."""

from lattice_mpi.settings.model import Settings


def bytes_per_site(settings: Settings) -> int:
    """The peak on top of the links that are measured, without halos. None is kept afterwards."""
    group = settings.lattice.gauge_group
    links, algebra = 32 * group.link.reals, 32 * group.dimension
    peaks = [2 * links + 2 * algebra]  # the flow
    is_smeared = bool(settings.measure and settings.measure.smearing_radius)
    for places in settings.kindred_species:  # whose propagators are held together
        matter = settings.representation(places[0])
        components = sum(settings.fermions[place].components for place in places)
        spinor, represented = 8 * matter.spinor_reals, 32 * matter.link.reals
        smearing = 3 * spinor + represented + links + algebra
        peaks.append(
            (11 * components + 2) * spinor + 3 * len(places) * represented + is_smeared * smearing
        )
    return links + max(peaks)


def stored_field_bytes_per_site(settings: Settings) -> int:
    """The peak of `measure`, which also holds the links, and a file's matrices as it reads."""
    group = settings.lattice.gauge_group
    return 32 * group.link.reals + max(bytes_per_site(settings), 2 * 64 * group.colours**2)
