"""HiRep's fermion monomials as species.

Each monomial but `rhmc` is the determinant of one operator for two flavours, or the ratio of two.
A determinant and the ratios that cancel it are a chain, whose lightest operator is the physics.
"""

from collections import Counter
from fractions import Fraction
from typing import Any, NamedTuple

from lattice_mpi.errors import InputError
from lattice_mpi.interop.hirep.build import HirepBuild
from lattice_mpi.interop.sections import Section
from lattice_mpi.interop.splitting import CANCELS, DIGITS, Factor, ImportedSpecies, find_chains
from lattice_mpi.theory.approximation import LEAST_ERROR
from lattice_mpi.theory.rational import RationalOptions

RHMC = "rhmc"
# Each determinant's type, and that of the ratios of the same operators.
RATIO_OF = {"hmc": "hasenbusch", "tm": "hasenbusch_tm", "tm_alt": "hasenbusch_tm_alt"}
FERMION_TYPES = (*RATIO_OF, *RATIO_OF.values(), RHMC)

OTHER_TWIST = (
    "hasenbusch_tm adds its twisted mass to the full Dirac operator, whereas lattice-mpi adds it "
    "to the even-odd operator. The ensemble is the same, but the forces agree only roughly"
)


class _Operator(NamedTuple):
    """`kind` is the type of the monomial that is its determinant."""

    kind: str
    mass: float
    twist: float

    def __str__(self) -> str:
        twist = f" and mu = {self.twist:.12g}" if self.twist else ""
        return f"{self.kind} monomial of mass {self.mass:.12g}{twist}"


def find_species(
    monomials: list[Section], build: HirepBuild, csw: float, warnings: list[str]
) -> list[ImportedSpecies]:
    """The species of these fermion monomials, lightest first."""
    rational = [monomial for monomial in monomials if monomial.text("type") == RHMC]
    factors = [_factor(m, build, csw) for m in monomials if m.text("type") != RHMC]
    species = [
        _paired_species(chain, copies, build, warnings)
        for chain, copies in Counter(_chains(factors)).items()
    ]
    for (mass, level), flavours in _rational_flavours(rational).items():
        partners = (
            other
            for other in species
            if (other.table["mass"], other.table.get("twisted_mass", 0)) == (mass, 0)
            and other.table["flavours"] % 2 == 0
        )
        if flavours < 2 and (partner := next(partners, None)):
            partner.table["flavours"] += flavours
            partner.rational_levels = [level]
        else:
            species.append(ImportedSpecies({"mass": mass, "flavours": flavours}, [level], [level]))
    for one in species:
        if one.table["flavours"] % 2:
            errors = [m.real("mt_prec") for m in rational if m.real("mass") == one.table["mass"]]
            one.table["rational"] = {"error": max(min(*errors, RationalOptions.error), LEAST_ERROR)}
    return sorted(species, key=lambda one: one.table["mass"])


def _factor(monomial: Section, build: HirepBuild, csw: float) -> Factor[_Operator]:
    name, mass = monomial.text("type"), monomial.real("mass")
    kind = next(kind for kind, ratio in RATIO_OF.items() if name in (kind, ratio))
    # With even-odd, the determinant of the standard clover term would stay at the heavy mass.
    if csw and (kind == "tm" or (name == "hasenbusch" and build.has_clover_determinant)):
        raise InputError(
            f"{monomial} is of type {name}, which HiRep does not treat correctly with a clover "
            "term, so it samples another theory; use tm_alt and hasenbusch_tm_alt"
        )

    def operator(mass: float, twist: float) -> _Operator:
        # Without a twist all kinds are one operator, and without even-odd both twists are.
        twisted = kind if build.even_odd else "tm"
        return _Operator(twisted if abs(twist) > CANCELS else "hmc", mass, abs(twist))

    twist = 0.0 if kind == "hmc" else monomial.real("mu")
    heavy = None
    if name == "hasenbusch":
        if (dm := monomial.real("dm")) <= 0:
            raise InputError(f"{monomial} has dm = {dm}; only a positive one is supported")
        heavy = operator(mass + dm, 0.0)
    elif name != kind:
        heavy = operator(mass, twist + monomial.real("dmu"))
        if heavy.twist <= abs(twist):
            raise InputError(f"{monomial} has a dmu that does not raise |mu|; it is not supported")
    return Factor(operator(mass, twist), heavy, monomial.whole("level"), monomial)


def _chains(factors: list[Factor[_Operator]]) -> list[tuple[Factor[_Operator], ...]]:
    chains, ratios = find_chains(factors)
    if ratios:
        ratio = max(ratios, key=lambda left: left.light[1:])
        raise InputError(
            f"there is no {ratio.heavy}, and no further ratio, to cancel the denominator of "
            f"{ratio.source}; determinants that do not cancel are not supported"
        )
    return chains


def _paired_species(
    chain: tuple[Factor[_Operator], ...], copies: int, build: HirepBuild, warnings: list[str]
) -> ImportedSpecies:
    quark, *heavier = (factor.light for factor in chain)
    first = chain[0].source
    if quark.kind == "tm_alt":
        raise InputError(
            f"{first} leaves mu = {quark.twist:.12g} in the even-odd operator, which is not a "
            "physical twisted mass and is not supported; add a hasenbusch_tm_alt monomial with "
            "mu = 0 that cancels it"
        )
    kinds = {operator.kind for operator in heavier}
    if len(kinds) > 1:
        raise InputError(
            f"the chain from {first} shifts both the mass and the twisted mass, which is not "
            "supported; use one kind of ratio"
        )
    table: dict[str, Any] = {"mass": quark.mass, "flavours": 2 * copies}
    if quark.twist:
        table["twisted_mass"] = quark.twist
    if kinds <= {"hmc"}:
        shifts = [operator.mass - quark.mass for operator in heavier]
    else:
        is_physical = kinds == {"tm"}
        scale = (build.physical_twist_scale if is_physical else build.twist_scale)(quark.mass)
        shifts = [scale * (operator.twist - quark.twist) for operator in heavier]
        table["hasenbusch"] = "twisted"
        if is_physical and build.even_odd:
            warnings.append(f"{first}: {OTHER_TWIST}")
    table["mu"] = [round(shift, DIGITS) for shift in shifts]
    return ImportedSpecies(table, [factor.level for factor in chain])


def _rational_flavours(monomials: list[Section]) -> dict[tuple[float, int], float]:
    """The flavours by mass and level. One monomial has the weight |det D|^(2n/d)."""
    found: dict[tuple[float, int], Fraction] = {}
    for monomial in monomials:
        n, d = monomial.whole("n"), monomial.whole("d")
        if n <= 0 or d <= 0:
            raise InputError(f"{monomial} has n = {n} and d = {d}; both must be positive")
        key = monomial.real("mass"), monomial.whole("level")
        found[key] = found.get(key, 0) + Fraction(2 * n, d)
    for (mass, level), flavours in found.items():
        if flavours.denominator > 2:
            raise InputError(
                f"the rhmc monomials of mass {mass} on level {level} come to {flavours} flavours; "
                "only whole and half flavours are supported"
            )
    return {key: float(flavours) for key, flavours in found.items()}
