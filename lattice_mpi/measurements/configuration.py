"""A gauge field as users' scripts and observables see it. Every method is collective."""

import math
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lattice_mpi.actions.smearing import SmearedLinks
from lattice_mpi.actions.user import LatticeView
from lattice_mpi.backends.program import Program
from lattice_mpi.errors import InputError
from lattice_mpi.kernels.algebra import spin
from lattice_mpi.lattice.fields import Field, Space
from lattice_mpi.measurements.flow import Flow
from lattice_mpi.measurements.names import USERS
from lattice_mpi.measurements.propagator import Propagator
from lattice_mpi.measurements.quark_smearing import QuarkSmearing
from lattice_mpi.measurements.registry import OBSERVABLES
from lattice_mpi.measurements.subject import Quarks, Record, Subject
from lattice_mpi.parallel.collective import together
from lattice_mpi.schema.keys import declared
from lattice_mpi.settings.measure import MeasureSettings
from lattice_mpi.settings.model import SolverSettings
from lattice_mpi.theory.representations import Representation
from lattice_mpi.theory.smearing import Stout

_MOST_NUMBERS = 1 << 16  # of one observable; a run keeps them all in memory


class Configuration(LatticeView):
    """This rank's part of a gauge field, with the fermions of a run file.

    All ranks must make the same calls in the same order. A spinor is a complex array
    [t, x, y, z, spin, colour] on this rank's sites. Species count from 1, as in the run file.

    Attributes
    ----------
    links
        Complex [t, x, y, z, direction, N, N]. Changing this copy has no effect on the methods.
    extents, coordinates
        The whole lattice's (t, x, y, z), and each site's place in it as [t, x, y, z, direction].
    gamma
        The matrices γ_t, γ_x, γ_y, γ_z and γ5.
    """

    def __init__(self, subject: Subject, purpose: str = "script") -> None:
        super().__init__(subject.gauge, purpose, subject.noise)
        self.gamma = np.array([*map(spin.gamma, range(4)), spin.GAMMA5])
        self._subject = subject
        quarks = cache(lambda place: Quarks(subject, place))
        self._operator = cache(lambda place: quarks(place).operator(even_odd=False))
        self._propagator = cache(lambda place: Propagator(quarks(place)))
        self._smearing = cache(lambda matter: QuarkSmearing(subject, matter))

    def dirac(self, spinor: ArrayLike, species: int = 1) -> np.ndarray:
        """D ψ, with the species' mass, twisted mass, clover term, smearing and boundary."""
        source = self._field(spinor, species)
        if self._subject.action.fermions[species - 1].epsilon:
            raise InputError(f"species {species} is a split doublet, whose D acts on two spinors")
        out = source.space.zeros()
        Program(self._operator(species - 1).application(out, source))()
        self._subject.mvm += 1
        return _spinor(out)

    def solve(
        self, source: ArrayLike, species: int = 1, tolerance: float | None = None
    ) -> np.ndarray:
        """D⁻¹ ψ. `tolerance` bounds |r|²/|b|², and is by default `solver.tolerance`.

        For a split doublet it is the part of D⁻¹ from the first flavour to itself.
        """
        field, table = self._field(source, species), self._subject.solver_settings
        tolerance = _checked(SolverSettings, "tolerance", tolerance or table.tolerance)
        propagator = self._propagator(species - 1)
        propagator.source.copy_from(field)
        propagator.solve(field, tolerance)
        return _spinor(field)

    def smear(self, spinor: ArrayLike, radius: float, species: int = 1) -> np.ndarray:
        """ψ after the Gaussian smearing of `measure.smearing_radius`, with this radius."""
        field = self._field(spinor, species)
        radius = _checked(MeasureSettings, "smearing_radius", radius)
        self._subject.mvm += self._smearing(self._matter(species)).smear(field, radius)
        return _spinor(field)

    def stout(self, rho: float, steps: int = 1) -> "Configuration":
        """Another configuration: this one after stout smearing."""
        stout = Stout(_checked(Stout, "rho", rho), _checked(Stout, "steps", steps))
        links = SmearedLinks(self._subject.gauge, stout)
        links.update()
        return Configuration(self._subject.on(links.gauge), f"{self._purpose} stout")

    def flow(self, time: float) -> "Configuration":
        """Another configuration: this one after the Wilson flow, with the steps of `[measure]`."""
        subject, time = self._subject, _checked(MeasureSettings, "flow_time", time)
        gauge = subject.copy_of_links()
        middle = subject.flow_anisotropies[len(subject.flow_anisotropies) // 2]
        for _ in Flow(gauge, middle).steps(time, subject.settings) if time else ():
            subject.interrupt()
        return Configuration(subject.on(gauge), f"{self._purpose} flow")

    def _matter(self, species: int) -> Representation:
        fermions = self._subject.action.fermions
        if species not in range(1, len(fermions) + 1):
            raise InputError(
                f"species {species!r}: the run file has {len(fermions)}, counted from 1"
            )
        return Representation(self._subject.gauge.group, fermions[species - 1].representation)

    def _field(self, spinor: ArrayLike, species: int) -> Field:
        matter, grid = self._matter(species), self._lattice.grid
        with together(grid.comm):
            if np.shape(spinor) != (shape := (*grid.local_extents, 4, matter.dimension)):
                raise InputError(f"a spinor must have the shape {shape}, not {np.shape(spinor)}")
        field = Space(self._lattice, matter.spinor_reals).zeros()
        field.set_block(np.asarray(spinor, dtype=complex))
        return field


def _spinor(field: Field) -> np.ndarray:
    block = field.block().view(complex)
    return block.reshape(*block.shape[:4], 4, -1)


def _checked(table: type, word: str, value: float) -> Any:
    """As the run file's key of that name is."""
    try:
        return declared(table)[word].kind(value)
    except ValueError as error:
        raise InputError(f"{word}: {error}") from None


def users_observable(subject: Subject, name: str) -> Record:
    comm = subject.gauge.lattice.grid.comm
    returned = OBSERVABLES[name](Configuration(subject, name))
    with together(comm):
        values = np.asarray(returned)
        if (
            values.dtype.kind not in "fiub"
            or values.ndim > 1
            or not 0 < values.size <= _MOST_NUMBERS
        ):
            raise InputError(
                f"the observable {name} must return a real number, or a one-dimensional array of "
                f"up to {_MOST_NUMBERS:,}, not {values.dtype} of the shape {values.shape}"
            )
    on_root = comm.bcast(values := values.astype(float))
    with together(comm):
        scale = np.abs(on_root[np.isfinite(on_root)]).max(initial=0)
        if on_root.shape != values.shape or not np.allclose(
            values, on_root, 0, math.ulp(scale) * 2**26, equal_nan=True
        ):
            raise InputError(
                f"the observable {name} differs between ranks; add its parts up with lattice.sum"
            )
    return {USERS + name: on_root}
