"""The settings of a run: one frozen class for each table of the run file."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal, get_args

from lattice_mpi.schema import values
from lattice_mpi.schema.keys import Role, inline, key
from lattice_mpi.schema.values import boolean, choice, count, integer, real, several, shown, where
from lattice_mpi.settings.measure import USUAL_RENORMALISATIONS, MeasureSettings
from lattice_mpi.theory.action import Action
from lattice_mpi.theory.groups import Group
from lattice_mpi.theory.representations import Representation
from lattice_mpi.theory.species import Species

Extents = tuple[int, int, int, int]
Scheme = Literal["omelyan", "leapfrog", "4mn4fp", "omf4", "force-gradient"]
Method = Literal["bicgstab", "cg", "polynomial", "multigrid", "ssor", "auto"]
METHODS: tuple[Method, ...] = get_args(Method)
Precision = Literal["mixed", "half", "single", "double"]
FieldFormat = Literal["hdf5", "nersc", "ildg", "openqcd", "hirep"]
OPEN_FORMATS = ("hdf5", "openqcd")  # those that hold a field with open boundaries

PAPER_ALPHA = 1 / 6  # the default: the shadow Hamiltonian then needs only |F|²
FEWEST_CHECKPOINTS = 2  # so that a damaged one can be passed over
MAX_HISTORY = 32
FINGERPRINT_DIGITS = 12
_CACHED_SITES = 8**4  # up to these, a solve stays in the cache, and fewer bytes gain nothing


def shown_extents(extents: Iterable[int]) -> str:
    """Extents as messages give them."""
    return "x".join(map(str, extents))


@values.kind('`"SU2"` to `"SU8"`, `"Sp4"` to `"Sp8"`, `"SO3"` to `"SO8"`')
def _group(value: Any) -> str:
    with values.naming(f"{shown(value)} is not supported;"):
        return Group.named(str(value)).name


@dataclass(frozen=True)
class LatticeSettings:
    """The `[lattice]` table."""

    extents: Extents = key(values.extents)
    """The lengths in t, x, y and z, as in `[16, 8, 8, 8]` or `"16x8x8x8"`."""
    group: str = key(_group, "SU2", always=True)
    """The gauge group."""
    ranks: Extents | None = key(values.four_counts, None, role=Role.JOB, unset="chosen")
    """The number of MPI ranks along t, x, y and z. Each rank's piece must have even lengths. By
    default the pieces have the least surface, first between nodes and then within them."""

    @property
    def gauge_group(self) -> Group:
        return Group.named(self.group)

    @property
    def colours(self) -> int:
        """The size N of a link."""
        return self.gauge_group.colours


@dataclass(frozen=True)
class IntegratorSettings:
    """The `[integrator]` table. `steps`, `alpha` and `scheme` have one entry a level."""

    steps: tuple[int, ...] = key(several(integer(1, 10_000)))
    """The number of steps on each level, outermost first. An inner level takes its steps in every
    interval between two momentum updates of the level outside it."""
    alpha: tuple[float, ...] = key(several(real(0, 0.5)), (PAPER_ALPHA,), unset="1/6", always=True)
    """The parameter of the scheme `"omelyan"`. Give one for all levels, or one for each."""
    scheme: tuple[Scheme, ...] = key(several(choice(Scheme)), ("omelyan",), always=True)
    """The integration scheme; one for all levels, or one for each. The first two are of second
    order and the others of fourth. `"4mn4fp"` is HiRep's, and `"omf4"` is openQCD's."""
    levels: tuple[int, ...] = key(several(integer(0, values.MAX_ENTRIES)), (), unset="see above")
    """The level of each force, in the order of the forces. The outermost level is 0."""
    tau: float = key(real(0, 100, above=True), 1.0, always=True)
    """The length of a trajectory."""


_TOLERANCE, _HISTORY = real(0, 1e-4, above=True), integer(0, MAX_HISTORY)
_EVEN = where(integer(2, 64), lambda number: number % 2 == 0, "even")
_VECTORS = replace(_EVEN, description="an even number from 2 to 64")


@dataclass(frozen=True)
class ForceSolver:
    """One force's entry in `solver.forces`. None stands for the value in `[solver]`."""

    method: Method | None = key(choice(Method), None)
    tolerance: float | None = key(_TOLERANCE, None)
    history: int | None = key(_HISTORY, None)


ForceSolvers = tuple[tuple[str, ForceSolver], ...]  # by the forces' names


@values.kind("a table for each force that differs", unpack=dict)
def force_solvers(value: Any) -> ForceSolvers:
    """An entry that says nothing is left out."""
    if (stated := values.named(value)) is None:
        example = '{ F1 = { method = "cg", tolerance = 1e-12 } }'
        raise ValueError(f"must be a table like {example}, not {shown(value)}")
    parsed = {}
    for given_name, given in stated.items():
        if (name := str(given_name).upper()) in parsed:
            raise ValueError(f"{shown(name)} is given twice")
        with values.naming(f"{name[:80]}:"):
            parsed[name] = inline(ForceSolver)(given)
    in_order = sorted(parsed, key=lambda name: (len(name), name))  # F2 before F10
    return tuple((name, parsed[name]) for name in in_order if parsed[name] != ForceSolver())


@dataclass(frozen=True)
class MultigridSettings:
    """The table `solver.multigrid`."""

    vectors: int | None = key(_VECTORS, None, unset="4d + 4, at most 24")
    """The number of low modes. In its default, d is the dimension of the representation."""
    block: Extents | None = key(values.four_counts, None, unset="the sides nearest to 4")
    """The sides of a block of sites. Each must divide half of a rank's extent."""


@dataclass(frozen=True)
class SolverSettings:
    """The `[solver]` table."""

    tolerance: float = key(_TOLERANCE, 1e-14, always=True)
    """The bound on |r|²/|b|², the *square* of the true relative residual."""
    method: Method = key(choice(Method), "auto")
    """The solver for the Dirac equation. With `"auto"`, trial solves choose one for each force."""
    precision: Precision = key(choice(Precision), "mixed")
    """The precision of the iterations. `"mixed"` is single precision, partly in 16 bits where that
    is faster. The residual is always checked in double precision."""
    history: int = key(_HISTORY, 10)
    """How many earlier solutions of the same trajectory make up a starting guess. With 0 every
    solve starts from zero."""
    max_iterations: int = key(integer(1, 10**7), 20_000)
    """A solve that needs more iterations than this ends the run with an error."""
    forces: ForceSolvers = key(force_solvers, ())
    """Another `method`, `tolerance` or `history` for single forces, as in
    `{ F1 = { method = "cg" } }`. Heatbaths and actions keep the `tolerance` of `[solver]`."""
    multigrid: MultigridSettings = key(inline(MultigridSettings), MultigridSettings())
    """The sizes for the method `"multigrid"`, as in `{ vectors = 16, block = [4, 4, 4, 4] }`."""

    @property
    def is_mixed(self) -> bool:
        """Whether the iterations have fields in single precision."""
        return self.precision != "double"

    def has_short_matrices(self, species: Species, local_volume: int) -> bool:
        """Whether they have 16-bit links and site terms.

        Multi-shift CG needs more, and so do links that an anisotropy enlarges.
        """
        pays = self.precision == "mixed" and local_volume > _CACHED_SITES
        fits = not species.unpaired_flavours and species.spatial_hop <= 1
        return (pays or self.precision == "half") and fits

    @property
    def methods(self) -> set[Method]:
        """All that the table names."""
        return {self.method, *(entry.method for _, entry in self.forces if entry.method)}

    def for_force(self, name: str) -> "SolverSettings":
        """What one force is solved with. Its heatbath and its action keep this `tolerance`."""
        own = dict(self.forces).get(name, ForceSolver())
        stated = {word: value for word, value in vars(own).items() if value is not None}
        return replace(self, forces=(), **stated)


def _estimate(largest: float) -> values.Kind:
    return where(several(real(0, largest)), lambda pair: len(pair) == 2, "a value and its error")


_FINGERPRINT = where(
    lambda text: text,
    lambda text: isinstance(text, str) and re.fullmatch("[0-9a-f]" * FINGERPRINT_DIGITS, text),
    "as the tuner wrote it",
)


@dataclass(frozen=True)
class StatedPrediction:
    """What the tuner expects of the run file that it wrote."""

    fingerprint: str = key(_FINGERPRINT)  # of the settings that it holds for
    acceptance: tuple[float, float] = key(_estimate(1))
    mvm: tuple[float, float] | None = key(_estimate(1e15), None)


@dataclass(frozen=True)
class RunSettings:
    """The `[run]` table."""

    trajectories: int = key(count, 0, unset="required")
    """The number of trajectories in all, thermalisation included. Raise it to extend a run."""
    thermalise: int | None = key(count, None, kept=True, unset="found from the plaquette")
    """How many of the first trajectories stay out of every average. Later ones stay out too, for
    as long as the plaquette still drifts."""
    seed: int | None = key(integer(0, 2**63 - 1), None, role=Role.CHAIN, kept=True, unset="drawn")
    """The seed of all random numbers. Each new run draws its own, so state it only to repeat a
    run."""
    start: Literal["hot", "cold"] | Path = key(values.start, "hot", role=Role.START, always=True)
    """Random links, unit links, or a stored field in any format. A field whose extents divide the
    lattice's is repeated periodically."""
    output: Path | None = key(values.path, None, unset="required")
    """The run folder."""
    forced_accepts: int | None = key(count, None, role=Role.START, unset="see below")
    """How many of the first trajectories skip the Metropolis step; at most `thermalise`."""
    save_every: int | None = key(count, None, kept=True, unset="10, after `thermalise`")
    """The number of trajectories between saved configurations. A stated number counts from the
    start of the run, and 0 saves none."""
    save_format: FieldFormat = key(choice(FieldFormat), "hdf5")
    """The format of saved configurations. That of openQCD holds only SU(3) fields."""
    blocks_every: int | None = key(count, None, unset="up to 128 kB a trajectory")
    """The number of trajectories between stored sums of each force's |F|² over 2⁴ blocks of sites;
    0 stores none. With three forces the default is 1 up to 16⁴, and 192 at 64⁴."""
    reversibility_every: int = key(count, 200)
    """The number of trajectories between checks of reversibility, each of which costs as much as
    two trajectories. With 0 there are none."""
    brackets: bool = key(boolean, False)
    """Whether to measure the Poisson brackets that `tune` needs to choose `alpha` and `levels`.
    Changing it begins a new stretch."""
    checkpoint_every: int = key(count, 0)
    """The number of trajectories between checkpoints. With 0 they take 1% of the time."""
    keep_checkpoints: int | None = key(
        integer(FEWEST_CHECKPOINTS, 10**6), None, kept=True, unset=str(FEWEST_CHECKPOINTS)
    )
    """How many of the newest checkpoints are kept."""
    wall_time: float | None = key(values.duration, None)
    """A job stops cleanly before this much time has passed. SLURM's limit applies as well."""
    lock_timeout: float = key(real(1, 10**6), 120.0)
    """The seconds of silence after which the lock of a job on another host is cleared."""
    prediction: StatedPrediction | None = key(inline(StatedPrediction), None)
    """Written by the tuner: the acceptance and the cost that it expects, each as [value, error].
    `status` compares the run with them while the settings match the fingerprint."""

    @property
    def noise_seed(self) -> int:
        """The seed. A job that makes no ensemble, such as `check`, need not draw one."""
        return 1 if self.seed is None else self.seed


@dataclass(frozen=True)
class Settings:
    """A whole run file."""

    lattice: LatticeSettings
    action: Action
    integrator: IntegratorSettings
    solver: SolverSettings = field(default_factory=SolverSettings)
    run: RunSettings = field(default_factory=RunSettings)
    measure: MeasureSettings | None = None

    @property
    def fermions(self) -> tuple[Species, ...]:
        """The species, however the run file stated them."""
        return self.action.fermions

    def representation(self, place: int) -> Representation:
        """That of the links in a species' hop."""
        name, phased = self.fermions[place].representation, self.action.boundary.is_complex
        return Representation(self.lattice.gauge_group, name, phased)

    @property
    def measuring(self) -> MeasureSettings:
        """The `[measure]` table, or its defaults."""
        return self.measure or MeasureSettings()

    @property
    def inner_slices(self) -> range:
        """The time slices that measurements use: all, or those away from open boundaries."""
        slices, margin = self.lattice.extents[0], self.measuring.boundary_margin
        margin = (margin or slices // 4) * self.action.boundary.is_open
        return range(margin, slices - margin)

    @property
    def flow_anisotropies(self) -> tuple[float, ...]:
        """The ξ of each gradient flow, ascending."""
        bare, stated = self.action.anisotropy, self.measuring.flow_anisotropy
        return stated or ((1.0,) if bare == 1 else tuple(x * bare for x in USUAL_RENORMALISATIONS))

    @property
    def kindred_species(self) -> list[list[int]]:
        """The places of the species, in groups of one representation."""
        names = [species.representation for species in self.fermions]
        return [[i for i, x in enumerate(names) if x == name] for name in dict.fromkeys(names)]

    @property
    def signed_species(self) -> tuple[int, ...]:
        """The places of those whose weight can be negative: odd powers of a determinant, or in a
        real representation of a Pfaffian. A doublet's twist protects it from a smaller splitting.
        """
        return tuple(
            place
            for place, species in enumerate(self.fermions)
            if species.unpaired_flavours * self.representation(place).degeneracy % 2
            and species.epsilon >= species.twisted_mass
        )

    @property
    def corrected_species(self) -> tuple[int, ...]:
        """The places of those whose rational function is so coarse that it needs a factor."""
        volume = math.prod(self.lattice.extents)
        return tuple(
            place
            for place, species in enumerate(self.fermions)
            if species.unpaired_flavours
            and species.rational.needs_correction(
                4 * self.representation(place).dimension * species.components * volume
            )
        )

    @property
    def regulated_species(self) -> tuple[int, ...]:
        """The places of those with twisted-mass reweighting."""
        return tuple(place for place, species in enumerate(self.fermions) if species.reweighting)

    @property
    def has_factors(self) -> bool:
        """Whether averages need a reweighting factor."""
        return bool(self.regulated_species or self.corrected_species)

    @property
    def has_weights(self) -> bool:
        """Whether they need a sign or a factor."""
        return bool(self.signed_species) or self.has_factors
