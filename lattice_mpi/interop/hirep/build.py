"""What HiRep fixes at compile time: as the user states it, as its macros say, or as guessed."""

import re
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, Literal, get_args

from lattice_mpi.errors import InputError
from lattice_mpi.interop.hirep.syntax import HirepInput
from lattice_mpi.settings.tables import parse_tables
from lattice_mpi.theory.boundary import USUAL_BOUNDARY, TimeBoundary
from lattice_mpi.theory.groups import Group
from lattice_mpi.theory.representations import Representation, RepresentationName
from lattice_mpi.theory.species import wilson_diagonal

BuildClover = Literal["none", "standard", "exponential"]
# HiRep's HMC program reads rho_s and rho_t, and then smears with ρ = 1 (commit aa1b077). That is
# "fixed". In a build that was mended to use them, ρ comes from the "input".
BuildSmearing = Literal["none", "input", "fixed"]

# A comment that begins so lists the macros of the build.
BUILD_COMMENT = "// Build HiRep with"

_IN_ACTION = ("representation", "time_boundary", "even_odd")
_FAMILIES = {"GAUGE_SUN": "SU", "GAUGE_SPN": "Sp", "GAUGE_SON": "SO"}
_CLOVERS = {"WITH_CLOVER": "standard", "WITH_EXPCLOVER": "exponential"}
_IN_NAMES = {"FUN": "fundamental", "ADJ": "adjoint", "SYM": "symmetric", "ASY": "antisymmetric"}
# Where two names mean one representation, HiRep compiles under only one of them.
_ALIASES: dict[tuple[str, str], RepresentationName] = {
    ("Sp", "symmetric"): "adjoint",
    ("SO", "adjoint"): "antisymmetric",
}
_UNSUPPORTED = {
    r"BC_._OPEN": "open boundaries",
    r"BC_T_SF\w*|\w+_SF|BC_T_MIXED|SCHRODINGER_\w+": "Schrödinger-functional boundaries",
    r"BC_[XYZ]_ANTIPERIODIC|ANTIPERIODIC_BC_[XYZ]|\w+_THETA|\w*TWIST\w*": "twisted boundaries",
    r"\w+_ANISOTROPY": "anisotropy",
    r"TLSYM|WITHOUT_FERMIONS|WITH_UMBRELLA": "an action that its input does not state",
}
# The time boundaries that mean the same in both codes, by their macros. With none it is periodic.
BOUNDARIES = {
    "BC_T_ANTIPERIODIC": TimeBoundary.ANTIPERIODIC,
    "ANTIPERIODIC_BC_T": TimeBoundary.ANTIPERIODIC,  # as old versions spell it
    "BC_T_PERIODIC": TimeBoundary.PERIODIC,
}


@dataclass(frozen=True)
class HirepBuild:
    """The compile-time choices. The defaults are our guesses."""

    group: str = "SU2"
    representation: RepresentationName = "fundamental"
    time_boundary: TimeBoundary = USUAL_BOUNDARY
    even_odd: bool = True
    clover: BuildClover = "none"
    smearing: BuildSmearing = "none"

    def __post_init__(self) -> None:
        if self.time_boundary not in BOUNDARIES.values():
            raise InputError(f"the time boundary {self.time_boundary} is not supported for HiRep")

    @property
    def macros(self) -> list[str]:
        """The build, in the words of HiRep's MkFlags."""
        group = Group.named(self.group)
        return [
            f"NG = {group.colours}",
            *(macro for macro, family in _FAMILIES.items() if family == group.family),
            f"REPR_{_hirep_name(self.group, self.representation).upper()}",
            f"BC_T_{self.time_boundary.upper()}",
            *["UPDATE_EO"] * self.even_odd,
            *(macro for macro, form in _CLOVERS.items() if form == self.clover),
            *["WITH_SMEARING"] * (self.smearing != "none"),
        ]

    @property
    def source(self) -> str:
        """The repository and the branch that have this build."""
        group = Group.named(self.group)
        # The main branch lacks Sp(N), and its exponential clover term links only up to 3 colours.
        is_wide = Representation(group, self.representation).dimension > 3
        if group.family == "Sp" or (self.clover == "exponential" and is_wide):
            return "github.com/sa2c/HiRep, branch spn"
        return "github.com/claudiopica/HiRep, branch HiRep-CUDA"

    @property
    def has_clover_determinant(self) -> bool:
        """Whether `hmc`, `tm_alt` and `rhmc` add ln det A_oo at their own mass."""
        return self.even_odd and self.clover == "standard"

    def twist_scale(self, mass: float) -> float:
        """Our twisted Hasenbusch mass over the `mu` of HiRep's `tm_alt`.

        With a clover term HiRep's even-odd operator lacks our factor 4 + m.
        """
        return wilson_diagonal(mass) if self.even_odd and self.clover != "none" else 1.0

    def physical_twist_scale(self, mass: float) -> float:
        """Our twisted Hasenbusch mass over a step in the `mu` of HiRep's `tm`.

        Its even-odd operator holds (4 + m + iμγ5)², so this is then right only to first order in μ.
        """
        return 2 * wilson_diagonal(mass) if self.even_odd else 1.0


def settle_build(
    source: HirepInput, stated: dict[str, Any], mkflags: str | None, has_fermions: bool
) -> tuple[HirepBuild, set[str]]:
    """The build, and the names of the choices that are not guesses. Warnings go to `source`.

    What is `stated` comes first, then the macros, then the name of the start field.
    """
    known = _checked(stated)
    comment = re.search(rf"^{BUILD_COMMENT}(.*\bNG\b.*)", source.text, re.MULTILINE)
    if mkflags is not None:
        known = _of_macros(re.sub("#.*", "", mkflags), "--mkflags", known) | known
    elif comment:
        place = f"the comment at line {source.line_of(comment.start())}"
        found = _of_macros(comment[1], place, known)
        if taken := {name: value for name, value in found.items() if name not in known}:
            source.warnings.append(f"HiRep's build was taken from {place}: {_listed(taken)}")
        known = found | known
    known = _of_start_name(source, known, has_fermions) | known
    build = HirepBuild(**known)
    asked = ("group", *_IN_ACTION) if has_fermions else ("group",)
    if guessed := {name: asdict(build)[name] for name in asked if name not in known}:
        sample = ". HiRep's sample build has periodic time" if "time_boundary" in guessed else ""
        source.warnings.append(
            "the input does not say how HiRep was compiled, so this is assumed: "
            f"{_listed(guessed)}. If your build differs, give --mkflags or other flags{sample}"
        )
    return build, set(known)


def _hirep_name(group: str, representation: RepresentationName) -> RepresentationName:
    return _ALIASES.get((Group.named(group).family, representation), representation)


def _checked(stated: dict[str, Any]) -> dict[str, Any]:
    known = {name: value for name, value in stated.items() if value is not None}
    for name, kind in {"clover": BuildClover, "smearing": BuildSmearing}.items():
        if known.get(name, "none") not in get_args(kind):
            raise InputError(f"--{name}: use one of {', '.join(get_args(kind))}")
    action = {name: known.get(name) for name in _IN_ACTION}
    tables = parse_tables({"lattice.group": known.get("group"), "action": action})
    return known | tables["lattice"] | tables["action"]


def _of_macros(text: str, place: str, stated: dict[str, Any]) -> dict[str, Any]:
    """The choices of a whole list of macros: one that is absent is off."""
    macros = set(re.findall(r"(?:-D)?(\w+)", text))
    for pattern, physics in _UNSUPPORTED.items():
        for macro in sorted(filter(re.compile(pattern).fullmatch, macros)):
            raise InputError(f"{place} has {macro}: a build with {physics} is not supported")
    if "WITH_SMEARING" in macros and "smearing" not in stated:
        raise InputError(
            f"{place} has WITH_SMEARING, with which HiRep smears with rho = 1 whatever its input "
            "says; give --smearing fixed, or --smearing input if yours uses rho_s and rho_t"
        )

    def chosen(options: Mapping[str, str], default: str | None = None) -> str | None:
        if len(present := sorted(macros & options.keys())) > 1:
            raise InputError(f"{place} has both {present[0]} and {present[1]}")
        return options[present[0]] if present else default

    if not (sizes := re.findall(r"\bNG *[:?]?= *([0-9]{1,3})\b", text)):
        raise InputError(f"{place} does not set NG; give HiRep's Make/MkFlags")
    group = f"{chosen(_FAMILIES, 'SU')}{sizes[-1]}"
    names = get_args(RepresentationName)
    return _checked(
        {
            "group": "SU2" if group == "Sp2" else group,
            "representation": chosen({f"REPR_{name.upper()}": name for name in names}),
            "time_boundary": chosen(BOUNDARIES, TimeBoundary.PERIODIC),
            "even_odd": "UPDATE_EO" in macros,
            "clover": chosen(_CLOVERS, "none"),
            "smearing": "none",
        }
    )


def _of_start_name(source: HirepInput, known: dict[str, Any], has_fermions: bool) -> dict[str, Any]:
    """What a name such as `…nc3rADJ…` shows."""
    named = re.search(rf"nc([0-9]+)r({'|'.join(_IN_NAMES)})", source.plain.text("gauge start", ""))
    if not named:
        return {}
    shown = {"group": f"SU{named[1]}"} | (
        {"representation": _IN_NAMES[named[2]]} if has_fermions else {}
    )
    as_named = dict(known)
    if "group" in known:  # the name is the same for Sp(N) and SO(N)
        as_named["group"] = re.sub("^S[pO]", "SU", known["group"])
        if "representation" in known:
            as_named["representation"] = _hirep_name(known["group"], known["representation"])
    for name, value in shown.items():
        if as_named.get(name, value) != value:
            source.warnings.append(
                f"the {name} is {known[name]}, but the name of gauge start says {value}"
            )
    if "group" not in known and named[1] != "2":
        source.warnings.append(
            f"the group {shown['group']} is assumed from the name of gauge start, but HiRep gives "
            "Sp(N) and SO(N) configurations the same names; for those, give --group"
        )
    return _checked({name: value for name, value in shown.items() if name not in known})


def _listed(choices: dict[str, Any]) -> str:
    """The choices as the flags that make them."""
    flags = {f"--{name.replace('_', '-')}": value for name, value in choices.items()}
    switches = {True: "--even-odd", False: "--no-even-odd"}
    return " ".join(switches.get(value, f"{flag} {value}") for flag, value in flags.items())
