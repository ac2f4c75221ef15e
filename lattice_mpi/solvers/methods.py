"""The methods that solve D x = b, as values that compose. Serial until one is bound.

    with_fallback(defect_correcting(ssor(bicgstab())), defect_correcting(cg()))

The innermost ones iterate in the sloppy precision, and `defect_correcting` makes a whole solve of
them. A wrapper has the traits of the method inside it, unless it states others.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

from lattice_mpi.errors import InputError
from lattice_mpi.settings.model import Extents, Settings, SolverSettings
from lattice_mpi.settings.model import Method as Name
from lattice_mpi.solvers.multigrid.sizes import USUAL_CYCLES, multigrid_sizes

if TYPE_CHECKING:
    from lattice_mpi.dirac.operator import DiracOperator

# If one of `ALWAYS_TRIED` needs fewer MVMs for a digit of |r|, no other has been seen to gain.
EASY_MVM_PER_DIGIT = 20
WORTH_COMPILING = 6**4  # sites on a rank; with fewer, a lane of SSOR also holds too few
_LARGEST_FOR_SSOR = 8  # dimension of a representation; its kernels write their matrices out


@dataclass(frozen=True)
class Conditions:
    """What decides whether a method suits an operator, and what it costs."""

    settings: SolverSettings
    dimension: int  # of the representation
    even_odd: bool
    local_extents: Extents
    on_device: bool = False

    @classmethod
    def at(cls, operator: "DiracOperator", settings: SolverSettings) -> "Conditions":
        dimension, grid = operator.hopping.representation.dimension, operator.space.lattice.grid
        return cls(
            settings, dimension, operator.power == 2, grid.local_extents, grid.device != "cpu"
        )


@dataclass(frozen=True)
class SetUp:
    """What it usually costs to prepare a method on new links, and then to solve with it."""

    mvm: float
    bytes_per_site: float
    mvm_per_digit: float  # of |r|


@dataclass(frozen=True, eq=False)
class Method:
    """How to make the running method, and all that is known of it before then.

    Attributes
    ----------
    bind
        Makes an `Iteration` for an `Equation`, or an `Inverse` for a `Solver`.
    fields, has_all_sites
        Its sloppy spinors beside x and r, and whether they have the odd sites even with even-odd.
    pace
        The time of one of its MVMs against BiCGStab's, whose linear algebra is the heaviest.
    obstacle
        Why it cannot run and what to do instead, or "" if it can.
    least_sites
        The fewest on a rank for which "auto" tries it.
    suits_devices
        Whether "auto" tries it on one.
    set_up
        For a method that keeps something from solve to solve. A force then depends on past links.
    """

    bind: Callable[[Any], Any]
    fields: int
    has_all_sites: bool = False
    pace: float = 1.0
    obstacle: Callable[[Conditions], str] = lambda _: ""
    least_sites: int = 0
    suits_devices: bool = True
    set_up: Callable[[Conditions], SetUp] | None = None

    def suits(self, conditions: Conditions) -> bool:
        """Whether "auto" may try it."""
        is_large = math.prod(conditions.local_extents) >= self.least_sites
        is_at_home = self.suits_devices or not conditions.on_device
        return is_large and is_at_home and not self.obstacle(conditions)


def _late(name: str, *parts: object) -> Callable[[Any], Any]:
    """A class of this folder, with its first arguments. It loads numba, so it loads late."""
    return lambda last: resolve_name(f"{__package__}.{name}")(*parts, last)


def bicgstab() -> Method:
    return Method(_late("bicgstab:BiCGStab"), fields=3)


def cg() -> Method:
    return Method(_late("cg:ConjugateGradient"), fields=2, pace=0.9)


def multigrid() -> Method:
    def obstacle(conditions: Conditions) -> str:
        if conditions.settings.is_mixed:
            return ""
        return (
            'it iterates in single precision. Set solver.precision = "mixed", whose residuals are '
            "still those of double precision"
        )

    def set_up(conditions: Conditions) -> SetUp:
        stated, extents = conditions.settings.multigrid, conditions.local_extents
        sizes = multigrid_sizes(stated, extents, conditions.dimension)
        memory = sizes.bytes_per_site(conditions.even_odd)
        return SetUp(sizes.usual_set_up, memory, USUAL_CYCLES * sizes.usual_cycle)

    bind = _late("multigrid.method:Multigrid")
    # A coarse lattice has too few sites to fill a GPU, so its MVMs say nothing of its time there.
    return Method(bind, fields=3, obstacle=obstacle, suits_devices=False, set_up=set_up)


def preconditioned(inner: Method, preconditioner: Callable[[Any], Any]) -> Method:
    """`inner` on D M, where `preconditioner` makes the M of an operator D."""
    bind = _late("preconditioner:Preconditioned", inner, preconditioner)
    return replace(inner, bind=bind, fields=1 + inner.fields)


def polynomial(inner: Method) -> Method:
    """`inner` after two terms of the hopping expansion, which halve its linear algebra."""
    method = preconditioned(inner, _late("preconditioner:HoppingExpansion"))
    return replace(method, pace=0.87 * inner.pace)


def ssor(inner: Method) -> Method:
    """`inner` on the operator of `dirac.ssor`, whose fields have all sites."""

    def obstacle(conditions: Conditions) -> str:
        if conditions.on_device:
            return 'it takes the sites one after another, which a device cannot. Use "auto"'
        if conditions.dimension <= _LARGEST_FOR_SSOR:
            return inner.obstacle(conditions)
        return (
            f"it serves representations of dimension up to {_LARGEST_FOR_SSOR}, and this one has "
            f'{conditions.dimension}. Use "auto"'
        )

    return replace(
        inner,
        bind=_late("ssor:Ssor", inner),
        fields=3 + inner.fields,
        has_all_sites=True,
        obstacle=obstacle,
        least_sites=WORTH_COMPILING,
    )


def defect_correcting(inner: Method) -> Method:
    """Cycles of `inner`, each of which starts from the true residual in double precision."""
    return replace(inner, bind=_late("inverses:DefectCorrection", inner))


def with_fallback(first: Method, second: Method) -> Method:
    """`second` finishes the solves in which `first` breaks down or stalls."""
    assert not second.set_up, "a set-up would overwrite the residual of the solve"
    return replace(first, bind=_late("inverses:Fallback", first, second))


_CG = defect_correcting(cg())
# What the run file's names stand for. "auto" tries them in this order.
BY_NAME: dict[Name, Method] = {
    "bicgstab": with_fallback(defect_correcting(bicgstab()), _CG),
    "ssor": with_fallback(defect_correcting(ssor(bicgstab())), _CG),
    "polynomial": with_fallback(defect_correcting(polynomial(bicgstab())), _CG),
    "cg": _CG,
    "multigrid": with_fallback(defect_correcting(multigrid()), _CG),
}
ALWAYS_TRIED: tuple[Name, ...] = ("bicgstab", "ssor")  # the others only for hard solves
USUAL: Name = "bicgstab"  # what "auto" is before any trial
SAFEST: Name = "cg"  # and if all trials fail


def named(name: Name) -> Method:
    """The method of a run file's name, where no trial has chosen one for "auto"."""
    return BY_NAME[USUAL if name == "auto" else name]


def conditions_of(
    settings: Settings, species: int, local_extents: Extents, on_device: bool = False
) -> Conditions:
    dimension = settings.representation(species).dimension
    return Conditions(
        settings.solver, dimension, settings.action.even_odd, local_extents, on_device
    )


def require_usable(settings: Settings, local_extents: Extents, on_device: bool) -> None:
    """Refuse a method that the run file names and that cannot run."""
    for term in (term for term in settings.action.descriptions if term.solves):
        conditions = conditions_of(settings, term.species or 0, local_extents, on_device)
        own = settings.solver.for_force(term.name).method
        for table, name in ("solver", settings.solver.method), (f"solver.forces.{term.name}", own):
            if why := named(name).obstacle(conditions):
                raise InputError(f'{table}.method: "{name}" cannot serve {term.name}, since {why}')
