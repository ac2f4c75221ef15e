"""An estimate of a run's memory, in bytes a site. Serial: imports neither mpi4py nor numba.

`benchmarks/production.py peak` holds it against what runs really take.
"""

import math
from collections.abc import Collection, Hashable
from dataclasses import replace

from lattice_mpi.hmc.schedule import force_evaluations
from lattice_mpi.measurements.memory import bytes_per_site as measurement_bytes
from lattice_mpi.settings.model import Extents, Method, Settings
from lattice_mpi.solvers.methods import ALWAYS_TRIED, BY_NAME, USUAL, conditions_of, named
from lattice_mpi.solvers.tolerance import useful_history
from lattice_mpi.storage.sizes import held_block_bytes
from lattice_mpi.theory.representations import Representation
from lattice_mpi.theory.species import Species
from lattice_mpi.theory.terms import PAIRED

_REAL = 8
_TABLES = 200.0  # neighbours, site numbers, and the work of making them
_DEVICE_TABLES = 32.0  # neighbours and site numbers
_TRIED_ON_A_DEVICE: tuple[Method, ...] = ("bicgstab", "polynomial")
_MULTI_SHIFT_FIELDS = 10  # of `solvers.multishift_cg`: a block of residuals, p and q
_POLES = 18  # of a rational function with the default error, for a light quark


def bytes_per_site(settings: Settings) -> int:
    """The peak, without the halos, the solvers' set-ups and Python itself."""
    action, run, size = settings.action, settings.run, _Sizes(settings)
    blocks = held_block_bytes(settings) / math.prod(settings.lattice.extents)
    for_brackets = size.links + len(action.forces) * size.algebra if run.brackets else 0
    for_reversal = 2 * size.links if run.reversibility_every else 0
    in_trajectory = size.past_solutions() + max(for_brackets, for_reversal)
    peaks = in_trajectory, _in_checkpoint(settings) + blocks, _in_measurement(settings, size)
    return round(_TABLES + _held(settings, size) + blocks + max(peaks))


def device_bytes_per_site(settings: Settings) -> int:
    """As `bytes_per_site`. A device has no checkpoints, but keeps all that was ever allocated."""
    run, size = settings.run, _Sizes(settings, on_device=True)
    forces, in_measurement = len(settings.action.forces), _in_measurement(settings, size)
    for_brackets = size.links + forces * size.algebra if run.brackets else 0
    for_reversal = 3 * size.links if run.reversibility_every else 0
    held = _DEVICE_TABLES + _held(settings, size) + size.past_solutions(every_slot=True)
    return round(held + max(for_brackets, for_reversal, in_measurement))


def host_bytes_per_site(settings: Settings) -> int:
    """What the host needs beside a device: the tables, and the links on their way to a file."""
    blocks = held_block_bytes(settings) / math.prod(settings.lattice.extents)
    return round(_TABLES + _Sizes(settings).links + 2 * blocks + _in_checkpoint(settings))


def _held(settings: Settings, size: "_Sizes") -> float:
    action = settings.action
    held = (3 if action.c1 else 2) * size.links + 2 * size.algebra
    if action.further_fields or action.boundary.is_open:  # the loops' traces and three weights
        held += 4 * 6 * _REAL
    shared = {key: x for species in action.fermions for key, x in size.shared(species).items()}
    own = (size.blocks(species) + size.spinors(species) for species in action.fermions)
    return held + sum(shared.values()) + sum(own)


def _in_checkpoint(settings: Settings) -> float:
    """Full complex matrices, on their way to a file."""
    return 3 * 4 * 2 * _REAL * settings.lattice.colours**2


def _in_measurement(settings: Settings, size: "_Sizes") -> float:
    if not (settings.measure and settings.measure.every):
        return 0.0
    return measurement_bytes(settings) + sum(map(size.improvement, settings.fermions))


def set_up_bytes_per_site(
    settings: Settings, local_extents: Extents, names: Collection[Method] = BY_NAME
) -> float:
    """What the set-ups of these methods add, if every species with a pair of flavours has them."""
    return sum(
        set_up(conditions_of(settings, place, local_extents)).bytes_per_site
        for place, species in enumerate(settings.fermions)
        for name in names
        if species.pairs and (set_up := named(name).set_up)
    )


class _Sizes:
    """What each part of a run holds."""

    def __init__(self, settings: Settings, on_device: bool = False) -> None:
        self._tried: Collection[Method] = _TRIED_ON_A_DEVICE if on_device else ALWAYS_TRIED
        self._settings, self._group = settings, settings.lattice.gauge_group
        self.links = 4 * _REAL * self._group.link.reals
        self.algebra = 4 * _REAL * self._group.dimension
        self._is_phased = settings.action.boundary.is_complex
        is_mixed = settings.solver.is_mixed
        self._sloppy = 0.5 if is_mixed else 1.0  # a field of the iteration, against a double one
        self._both = 1.5 if is_mixed else 1.0  # a field that is kept in each precision

    def shared(self, species: Species) -> dict[Hashable, float]:
        """Its smeared and represented links, by what another species must have to share them."""
        matter, smearing = self._matter(species), species.smearing
        links = 4 * _REAL * replace(matter, phased=self._is_phased).link.reals
        hop = matter, smearing, species.spatial_hop
        parts = self._improving(species) | {hop: self._both * links}
        return parts | {species: 4 * _REAL * (1 + self._is_phased)}  # the boundary's factors

    def improvement(self, species: Species) -> float:
        """The fields of `actions.smearing` and `dirac.clover`."""
        return sum(self._improving(species).values()) + self.blocks(species)

    def _improving(self, species: Species) -> dict[Hashable, float]:
        parts: dict[Hashable, float] = {}
        if smearing := species.smearing:
            copies = [level.outputs // 4 for level, _ in smearing.levels]
            links = (2 * smearing.steps * sum(copies) + sum(set(copies))) * self.links
            parts[smearing] = links + sum(copies) * self.algebra
        if species.has_site_blocks:
            matter = self._matter(species)
            parts["clover", matter, smearing if species.smeared_clover else None] = (
                4 * _REAL * matter.link.reals
            )
            parts["insertions", matter] = 6 * _REAL * matter.link.reals
        return parts

    def blocks(self, species: Species) -> float:
        """Of the clover term."""
        if not species.has_site_blocks:
            return 0.0
        block = 2 * _REAL * (2 * self._matter(species).dimension) ** 2
        inverses = 1.0 if species.twisted_mass or species.epsilon else 0.5
        slopes_and_exponent = 2 if species.clover == "exponential" else 1
        return 3 * _REAL + (self._both * (1 + inverses) + slopes_and_exponent) * block

    def spinors(self, species: Species) -> float:
        """The pseudofermions, and the solvers' fields."""
        stated = self._settings.solver.methods if species.pairs else {USUAL}
        names = [*stated, *self._tried] if "auto" in stated else stated
        both_parities = 2 if self._settings.action.even_odd else 1
        most = max(x.fields * (both_parities if x.has_all_sites else 1) for x in map(named, names))
        count = 5 + (4 + most) * self._sloppy + species.pairs * (len(species.mu) + 1)
        if species.reweighting:
            count += species.pairs * (species.reweighting.kind - 1)
        if species.unpaired_flavours:
            count += species.rational.parts + _MULTI_SHIFT_FIELDS * self._both + 2 * _POLES
        return count * self._spinor(species)

    def past_solutions(self, every_slot: bool = False) -> float:
        """Each pair of flavours keeps two from each of its term's last evaluations."""
        settings, total = self._settings, 0.0
        counts = force_evaluations(settings.integrator)
        for term, evaluations in zip(settings.action.descriptions, counts, strict=True):
            if term.kind in PAIRED and term.species is not None:
                species = settings.fermions[term.species]
                history = settings.solver.for_force(term.name).history
                kept = history if every_slot else min(history, useful_history(evaluations))
                total += 2 * species.pairs * kept * self._sloppy * self._spinor(species)
        return total

    def _matter(self, species: Species) -> Representation:
        return Representation(self._group, species.representation)

    def _spinor(self, species: Species) -> float:
        share_of_sites = 0.5 if self._settings.action.even_odd else 1.0
        return species.components * share_of_sites * _REAL * self._matter(species).spinor_reals
