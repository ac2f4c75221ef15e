"""Settings as the blocks of HiRep's input file, with the build that they need.

What HiRep (commit aa1b077) cannot sample, or would integrate with a wrong force, is refused.
"""

import math
from itertools import pairwise
from typing import Any, NoReturn

from lattice_mpi.errors import InputError
from lattice_mpi.hmc.schemes import MINIMUM_NORM_ALPHA
from lattice_mpi.interop.hirep.build import BUILD_COMMENT, HirepBuild
from lattice_mpi.interop.hirep.input import SCHEMES
from lattice_mpi.interop.hirep.monomials import OTHER_TWIST, RATIO_OF, RHMC
from lattice_mpi.interop.hirep.syntax import INTEGRATOR, MONOMIAL
from lattice_mpi.interop.unwritten import unwritten_key
from lattice_mpi.settings.model import Settings
from lattice_mpi.solvers.tolerance import action_tolerance, force_tolerance
from lattice_mpi.theory import terms
from lattice_mpi.theory.boundary import TimeBoundary
from lattice_mpi.theory.groups import Group
from lattice_mpi.theory.species import Species

Block = dict[str, Any]

_MAX_BLOCKS = 16  # MAX_SECTIONS in HiRep's read_action.c, which does not check it
_MAX_PAST = 15  # MAX in its mre.c
_SHARED = ("representation", "csw", "clover", "stout")


def hirep_blocks(settings: Settings) -> str:
    """The keys and blocks that make HiRep run these settings, after a comment on its build."""
    build = _build(settings)
    monomials = _monomials(settings, build)
    lines = [
        "// Tuned by lattice-mpi. These replace the same keys, and all monomials and integrators,",
        "// of a HiRep input.",
        f"{BUILD_COMMENT} {', '.join(build.macros)}.",
        f"// Take its source from {build.source}.",
        *(f"// Warning: {warning}." for warning in hirep_warnings(settings)),
        *(f"{key} = {_shown(value)}" for key, value in _plain_keys(settings).items()),
    ]
    blocks = [_block(MONOMIAL, {"id": index} | keys) for index, keys in enumerate(monomials)]
    blocks += [_block(INTEGRATOR, keys) for keys in _integrators(settings, monomials)]
    return "\n\n".join(["\n".join(lines), *blocks]) + "\n"


def hirep_warnings(settings: Settings) -> list[str]:
    """What a user of `hirep_blocks` must know. Settings that it would refuse are refused."""
    build, warnings = _build(settings), []
    if (count := len(_monomials(settings, build))) > _MAX_BLOCKS:
        warnings.append(f"for {count} monomials, raise MAX_SECTIONS in HiRep's read_action.c")
    if build.smearing == "input":
        warnings.append(
            "HiRep smears with rho = 1 whatever its input says; change it to pass rho_s and rho_t "
            "to init_smearing in its LibHR/Geometry/process_init.c"
        )
    if Group.named(build.group).family == "SO":
        warnings.append(
            "HiRep aa1b077 does not link for SO(N), so you need a version that was mended for it"
        )
    if build.even_odd and any(species.twisted_mass and species.mu for species in settings.fermions):
        warnings.append(OTHER_TWIST)
    theory = (build.group, build.representation, build.time_boundary)
    if settings.fermions and theory == ("SU3", "fundamental", TimeBoundary.ANTIPERIODIC):
        warnings.append(
            "with antiperiodic SU(3) quarks, HiRep aa1b077 spoils one time slice of any field that "
            "it reads; check that your version keeps dH small after a restart"
        )
    return warnings


def _build(settings: Settings) -> HirepBuild:
    action = settings.action
    if action.terms:
        _refuse(f"has no monomial for the term {action.terms[0][0]}")
    if key := unwritten_key(action):
        _refuse(f"is not known to have {key} in our conventions")
    if action.boundary.is_open:
        _refuse('is not known to have action.time_boundary = "open" in our conventions')
    if settings.corrected_species:
        _refuse("has no factor that corrects so large a rational.error; leave that key out")
    first = action.fermions[0] if action.fermions else Species(0.0)
    for name in _SHARED:
        if any(getattr(species, name) != getattr(first, name) for species in action.fermions):
            _refuse(f"has one {name} for all fermions, but these species differ in it")
    clover = first.clover if first.csw else "none"
    if first.stout and first.stout.steps > 1:
        _refuse(f"has one step of stout smearing, not {first.stout.steps}")
    if first.stout and clover == "exponential":
        _refuse("cannot combine stout smearing with the exponential clover term")
    group = Group.named(settings.lattice.group)
    # These do not compile, or their ΔH does not fall with the step size.
    if group.family == "Sp" and first.csw and first.representation != "antisymmetric":
        _refuse(f"has no working clover term for {first.representation} fermions of Sp(N)")
    if clover == "exponential" and (first.representation == "adjoint" or group.family == "SO"):
        _refuse("has no working exponential clover term for adjoint fermions or for SO(N)")
    return HirepBuild(
        settings.lattice.group,
        first.representation,
        action.time_boundary,
        action.even_odd,
        clover,
        "none" if not first.stout else "fixed" if first.stout.rho == 1 else "input",
    )


def _plain_keys(settings: Settings) -> Block:
    keys: Block = {"tlen": settings.integrator.tau}
    for species in settings.fermions[:1]:
        keys |= {"csw": species.csw} if species.csw else {}
        keys |= dict.fromkeys(["rho_s", "rho_t"], species.stout.rho) if species.stout else {}
    return keys


def _monomials(settings: Settings, build: HirepBuild) -> list[Block]:
    """The gauge monomial, then the others, heaviest first. They include the clover determinant."""
    action, solver = settings.action, settings.solver
    volume = math.prod(settings.lattice.extents)
    found = []
    for term, level in zip(action.descriptions, settings.integrator.levels, strict=True):
        blocks: list[Block] = []
        own = solver.for_force(term.name)
        if term.species is None:
            rectangles = {"type": "lw_gauge", "c0": 1 - 8 * action.c1} if action.c1 else {}
            blocks = [{"type": "gauge", "beta": action.beta} | rectangles]
        elif term.kind == terms.RATIONAL:
            blocks = _rational(action.fermions[term.species], own.tolerance)
        elif term.kind in (terms.RATIO, terms.DETERMINANT):
            species = action.fermions[term.species]
            place = term.free[-1].index if term.kind == terms.RATIO else -1
            # HiRep's guesses break reversibility as ours do, so it solves as far as we do.
            solving = {
                "mt_prec": action_tolerance(solver),
                "force_prec": force_tolerance(own, volume, settings.representation(term.species)),
                "mre_past": min(own.history, _MAX_PAST),
            }
            blocks = [_chain(species, build)[place] | solving] * species.pairs
        found += [block | {"level": level} for block in blocks]
    return found[::-1]


def _chain(species: Species, build: HirepBuild) -> list[Block]:
    """One pair's ratios, lightest first, and its determinant."""
    mass, twist, shifts = species.mass, species.twisted_mass, (0.0, *species.mu)
    _check_chain(species, build)
    if not twist and not (species.mu and species.hasenbusch == "twisted"):
        masses = [mass + shift for shift in shifts]
        ratios = [{"type": "hasenbusch", "mass": m, "dm": n - m} for m, n in pairwise(masses)]
        return [*ratios, {"type": "hmc", "mass": masses[-1]}]
    # With even-odd only `tm` has a physical twist, and without it only `tm_alt` runs.
    kind = "tm" if twist and build.even_odd else "tm_alt"
    scale = build.physical_twist_scale(mass) if kind == "tm" else build.twist_scale(mass)
    twists = [twist + shift / scale for shift in shifts]
    ratio = {"type": RATIO_OF[kind], "mass": mass}
    ratios = [ratio | {"mu": light, "dmu": heavy - light} for light, heavy in pairwise(twists)]
    return [*ratios, {"type": kind, "mass": mass, "mu": twists[-1]}]


def _check_chain(species: Species, build: HirepBuild) -> None:
    twist, cure = species.twisted_mass, 'use hasenbusch = "twisted"'
    if twist and species.csw and build.even_odd:
        _refuse("has no twisted mass with both a clover term and even-odd; use even_odd = false")
    if species.mu and species.hasenbusch == "mass":
        if twist:
            _refuse(f"cannot shift the mass of a twisted doublet; {cure}")
        if species.csw and (build.even_odd or build.clover == "exponential"):
            _refuse(f"shifts the mass as if there were no clover term; {cure}")
    elif not build.even_odd and species.mu and (twist or len(species.mu) > 1):
        _refuse("has a wrong force for hasenbusch_tm_alt without even-odd; use even_odd = true")


def _rational(species: Species, tolerance: float) -> list[Block]:
    """A monomial for a whole flavour and one for a half: HiRep's tables have only powers 1/d."""
    if species.rational.split:
        _refuse("cannot split poles over levels; leave out rational.split")
    error, halves = species.rational.error, round(2 * species.unpaired_flavours)
    precisions = {"mt_prec": error, "md_prec": error, "force_prec": tolerance}
    return [
        {"type": RHMC, "mass": species.mass, "n": 1, "d": d} | precisions
        for d in [2] * (halves // 2) + [4] * (halves % 2)
    ]


def _integrators(settings: Settings, monomials: list[Block]) -> list[Block]:
    integrator, types = settings.integrator, {ours: name for name, ours in SCHEMES.items()}
    blocks = []
    for level, (scheme, alpha) in enumerate(zip(integrator.scheme, integrator.alpha, strict=True)):
        if scheme not in types or (scheme == "omelyan" and alpha != MINIMUM_NORM_ALPHA):
            _refuse(f"has no integrator like that of level {level}")
        if all(monomial["level"] != level for monomial in monomials):
            _refuse("cannot give the clover term's determinant a level of its own")
        blocks.append({"level": level, "type": types[scheme], "steps": integrator.steps[level]})
    return blocks


def _block(name: str, entries: Block) -> str:
    lines = "".join(f"    {key} = {_shown(value)}\n" for key, value in entries.items())
    return f"{name} {{\n{lines}}}"


def _shown(value: object) -> str:
    """Thirteen digits hide the rounding of sums, and still let the ratios cancel."""
    return f"{value:.13g}" if isinstance(value, float) else str(value)


def _refuse(reason: str) -> NoReturn:
    raise InputError(f"--write-hirep: HiRep {reason}")
