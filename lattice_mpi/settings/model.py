"""The settings of a run: one frozen class for each table of the run file."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal, get_args

from lattice_mpi.settings.measure import MeasureSettings
from lattice_mpi.settings.prediction import StatedPrediction
from lattice_mpi.theory.action import Action
from lattice_mpi.theory.groups import Group
from lattice_mpi.theory.representations import Representation
from lattice_mpi.theory.species import Species

Extents = tuple[int, int, int, int]
Scheme = Literal["omelyan", "leapfrog", "4mn4fp", "omf4", "force-gradient"]
Method = Literal["bicgstab", "cg", "polynomial", "multigrid", "ssor", "auto"]
METHODS: tuple[Method, ...] = get_args(Method)
LARGEST_FOR_SSOR = 8  # dimension of a representation; its kernels write their matrices out
Precision = Literal["mixed", "half", "single", "double"]
FieldFormat = Literal["hdf5", "nersc", "ildg", "openqcd", "hirep"]

PAPER_ALPHA = 1 / 6  # the default: the shadow Hamiltonian then needs only |F|²
FEWEST_CHECKPOINTS = 2  # so that a damaged one can be passed over
_CACHED_SITES = 8**4  # up to these, a solve stays in the cache, and fewer bytes gain nothing


def shown_extents(extents: Iterable[int]) -> str:
    """Extents as messages give them."""
    return "x".join(map(str, extents))


@dataclass(frozen=True)
class LatticeSettings:
    """The `[lattice]` table."""

    extents: Extents
    group: str = "SU2"
    ranks: Extents | None = None  # the process grid; None picks the one of least surface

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

    steps: tuple[int, ...]  # outermost level first
    alpha: tuple[float, ...]  # only the scheme "omelyan" uses it
    scheme: tuple[Scheme, ...]
    levels: tuple[int, ...]  # the level of each of `Action.forces`; 0 is outermost
    tau: float = 1.0


@dataclass(frozen=True)
class ForceSolver:
    """One force's entry in `solver.forces`. None stands for the value in `[solver]`."""

    method: Method | None = None
    tolerance: float | None = None
    history: int | None = None


ForceSolvers = tuple[tuple[str, ForceSolver], ...]  # by the forces' names


@dataclass(frozen=True)
class MultigridSettings:
    """`solver.multigrid`. What is None follows from the representation and the local lattice."""

    vectors: int | None = None
    block: Extents | None = None


@dataclass(frozen=True)
class SolverSettings:
    """The `[solver]` table."""

    tolerance: float = 1e-14  # bounds |r|²/|b|², with the true residual
    method: Method = "auto"
    precision: Precision = "mixed"
    history: int = 10  # past solutions behind a starting guess; 0 starts from zero
    max_iterations: int = 20_000
    forces: ForceSolvers = ()
    multigrid: MultigridSettings = MultigridSettings()

    @property
    def is_mixed(self) -> bool:
        """Whether the iterations have fields in single precision."""
        return self.precision != "double"

    def has_short_matrices(self, species: Species, local_volume: int) -> bool:
        """Whether they have 16-bit links and site terms. Multi-shift CG needs more."""
        pays = self.precision == "mixed" and local_volume > _CACHED_SITES
        return (pays or self.precision == "half") and not species.unpaired_flavours

    @property
    def methods(self) -> set[Method]:
        """All that the table names."""
        return {self.method, *(entry.method for _, entry in self.forces if entry.method)}

    def for_force(self, name: str) -> "SolverSettings":
        """What one force is solved with. Its heatbath and its action keep this `tolerance`."""
        own = dict(self.forces).get(name, ForceSolver())
        stated = {word: value for word, value in vars(own).items() if value is not None}
        return replace(self, forces=(), **stated)


@dataclass(frozen=True)
class RunSettings:
    """The `[run]` table."""

    trajectories: int = 0
    thermalise: int | None = None  # None if the run file does not say
    seed: int | None = None  # None draws one for a new folder
    start: Literal["hot", "cold"] | Path = "hot"
    output: Path | None = None
    forced_accepts: int | None = None  # the first trajectories, which skip the Metropolis step
    save_every: int | None = None  # 0 saves no fields; None follows `storage.schedule`
    save_format: FieldFormat = "hdf5"
    blocks_every: int | None = None  # 0 stores no block sums; None is bounded by their size
    reversibility_every: int = 200  # a check costs two trajectories, so this is 1%; 0 for none
    brackets: bool = False
    checkpoint_every: int = 0  # trajectories; 0 is as often as takes 1% of the time
    keep_checkpoints: int | None = None  # None is `FEWEST_CHECKPOINTS`
    wall_time: float | None = None  # seconds
    lock_timeout: float = 120.0  # seconds
    prediction: StatedPrediction | None = None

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
        """The `[[fermions]]` tables, or the one that `[action]` is shorthand for."""
        return self.action.fermions

    def representation(self, place: int) -> Representation:
        """That of a species."""
        return Representation(self.lattice.gauge_group, self.fermions[place].representation)

    @property
    def signed_species(self) -> tuple[int, ...]:
        """The places of those whose weight can be negative: odd powers of a determinant, or in a
        real representation of a Pfaffian."""
        return tuple(
            place
            for place, species in enumerate(self.fermions)
            if species.flavours * self.representation(place).degeneracy % 2
        )
