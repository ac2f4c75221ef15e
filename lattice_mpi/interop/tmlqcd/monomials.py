"""tmLQCD's fermion monomials as species.

Its operators are ours divided by w = 4 + m = 1/2κ, and with even-odd by w². So are its twisted
masses: `2KappaMu` is in the full operator, and `rho` is added to the Schur complement. The defaults
below are tmLQCD's. A monomial does not inherit the keys at the top of the file.
"""

from collections import Counter, defaultdict
from typing import Any, NamedTuple

from lattice_mpi.errors import InputError
from lattice_mpi.interop.sections import Section
from lattice_mpi.interop.splitting import (
    Factor,
    ImportedSpecies,
    Poles,
    find_chains,
    find_tilings,
    rational_species,
    rounded,
)
from lattice_mpi.interop.tmlqcd.syntax import TmlqcdInput, switch
from lattice_mpi.interop.translation import checked_mass
from lattice_mpi.theory.species import wilson_diagonal

_DEFAULTS = {"Kappa": "0.125", "Kappa2": "0.125"}  # the twisted masses have 0
_PAIRS = ("DET", "DETRATIO", "CLOVERDET", "CLOVERDETRATIO")
_POLYNOMIALS = ("NDPOLY", "NDCLOVER")

Placed = list[tuple[str, Section, int]]  # monomials with their types and levels


class _Operator(NamedTuple):
    """`twist` and `splitting` are physical, and `rho` is as the input has it."""

    kind: str  # "pair", "single" or "doublet"
    mass: float
    csw: float
    twist: float = 0.0
    rho: float = 0.0
    splitting: float = 0.0

    @property
    def table(self) -> dict[str, Any]:
        flavours = 1 if self.kind == "single" else 2
        twists = {"twisted_mass": rounded(self.twist), "epsilon": rounded(self.splitting)}
        return {"mass": self.mass, "flavours": flavours, "csw": self.csw} | twists


class _Function(NamedTuple):
    """Zolotarev's function of an operator."""

    operator: _Operator
    degree: int
    low: float
    high: float


def find_species(source: TmlqcdInput, monomials: Placed, even_odd: bool) -> list[ImportedSpecies]:
    """The species of these fermion monomials."""
    factors, species = [], []
    functions: dict[_Function, list[Poles]] = defaultdict(list)
    corrections: dict[_Function, list[Section]] = defaultdict(list)
    for kind, monomial, level in monomials:
        if not even_odd and (kind not in ("DET", "DETRATIO", "CLOVERDET") or _rho(monomial)):
            raise InputError(f"{monomial} is an even-odd monomial, but UseEvenOdd = no")
        if kind in _PAIRS:
            factors.append(_factor(source, kind, monomial, level))
        elif kind in _POLYNOMIALS:
            species.append(_polynomial_species(source, kind, monomial, level))
        elif kind.endswith("COR"):
            corrections[_function(source, kind, monomial)].append(monomial)
        else:
            poles = Poles(
                monomial.whole("Cmin", "0"), monomial.whole("Cmax", "11"), level, monomial
            )
            functions[_function(source, kind, monomial)].append(poles)
    chains, left = find_chains(factors)
    if left:
        ratio = max(left, key=lambda factor: factor.light)
        raise InputError(
            f"no determinant or ratio cancels the denominator of {ratio.source}; determinants that "
            "do not cancel, as in an action that fixes the topology, are not supported"
        )
    species += [
        _paired_species(chain, copies, even_odd, source.warnings)
        for chain, copies in Counter(chains).items()
    ]
    for function in functions | corrections:
        species += _rational_species(
            function, functions[function], corrections[function], source.warnings
        )
    return species


def _rho(monomial: Section, key: str = "rho") -> float:
    return monomial.real(key, "0")


def _stated(source: TmlqcdInput, monomial: Section, key: str) -> float:
    value = monomial.real(key, _DEFAULTS.get(key, "0"))
    is_inherited = key not in monomial.entries and key in source.plain.entries
    if is_inherited and (outer := source.plain.real(key)) != value:
        source.warnings.append(
            f"{monomial} has no {key}, so as in tmLQCD it takes {value:g}, and not the {outer:g} "
            f"of line {source.plain.entries[key].line}"
        )
    return value


def _operator(source: TmlqcdInput, kind: str, monomial: Section, suffix: str = "") -> _Operator:
    """Without its `rho`. The signs of the twisted masses are still the input's."""
    mass = checked_mass(monomial, f"Kappa{suffix}", _stated(source, monomial, f"Kappa{suffix}"))
    csw, w = monomial.real("CSW") if "CLOVER" in kind else 0.0, wilson_diagonal(mass)
    if kind in _PAIRS:
        return _Operator("pair", mass, csw, w * _stated(source, monomial, f"2KappaMu{suffix}"))
    if kind.startswith("ND"):
        mean, splitting = (_stated(source, monomial, x) for x in ("2KappaMubar", "2KappaEpsbar"))
        return _Operator("doublet", mass, csw, w * abs(mean), splitting=w * abs(splitting))
    if monomial.real("2KappaMu", "0"):
        source.warnings.append(f"as in tmLQCD, {monomial} has no twisted mass despite its 2KappaMu")
    return _Operator("single", mass, csw)


def _factor(source: TmlqcdInput, kind: str, monomial: Section, level: int) -> Factor[_Operator]:
    def shifted(operator: _Operator, rho: float) -> _Operator:
        # The determinant stays the same if both twisted masses change their signs.
        rho = -rho if operator.twist < 0 else rho if operator.twist else abs(rho)
        return operator._replace(twist=abs(operator.twist), rho=rho)

    operator, heavy = _operator(source, kind, monomial), None
    if kind == "DETRATIO":
        heavy = shifted(_operator(source, kind, monomial, "2"), 0.0)
    elif kind == "CLOVERDETRATIO":
        heavy = shifted(operator, _rho(monomial, "rho2"))
    light = shifted(operator, _rho(monomial))
    if heavy and heavy <= light:
        raise InputError(f"{monomial} has no heavier operator in its denominator; it needs one")
    return Factor(light, heavy, level, monomial)


def _paired_species(
    chain: tuple[Factor[_Operator], ...], copies: int, even_odd: bool, notes: list[str]
) -> ImportedSpecies:
    quark, *heavier = (factor.light for factor in chain)
    first, w = chain[0].source, wilson_diagonal(quark.mass)
    if quark.rho:
        raise first.fault(
            "rho",
            "no ratio cancels it, and it is no physical twisted mass, so it is not supported; add "
            "a CLOVERDETRATIO with rho = 0 and this value as rho2",
        )
    table = quark.table | {"flavours": 2 * copies}
    if all(operator._replace(mass=quark.mass) == quark for operator in heavier):
        shifts = [operator.mass - quark.mass for operator in heavier]
    elif all(operator.mass == quark.mass for operator in heavier):
        # The Schur complement holds (w + iμγ5)², so a step in μ acts as 2w times that, roughly.
        scale = 2 * w if even_odd else 1.0
        shifts = [scale * (x.twist - quark.twist) + w * w * x.rho for x in heavier]
        table["hasenbusch"] = "twisted"
        if even_odd and heavier[-1].twist != quark.twist:
            notes.append(
                f"{first} shifts the twisted mass of the full operator, and lattice-mpi that of "
                "the even-odd one. The ensemble is the same, but the forces agree only roughly"
            )
    else:
        raise InputError(
            f"the chain from {first} shifts both kappa and the twisted mass, which is not "
            "supported; use one kind of ratio"
        )
    table["mu"] = [rounded(shift) for shift in shifts]
    return ImportedSpecies(table, [factor.level for factor in chain])


def _polynomial_species(
    source: TmlqcdInput, kind: str, monomial: Section, level: int
) -> ImportedSpecies:
    """tmLQCD corrects the polynomial in the accept-reject step, and adds det A_oo by itself."""
    if switch(monomial, "ExactPolynomial"):
        raise monomial.fault("ExactPolynomial", "an uncorrected polynomial is not supported")
    source.warnings.append(f"lattice-mpi's exact RHMC replaces the polynomial of {monomial}")
    return ImportedSpecies(_operator(source, kind, monomial).table, [level], [level])


def _function(source: TmlqcdInput, kind: str, monomial: Section) -> _Function:
    ends = monomial.real("StildeMin", "0.01"), monomial.real("StildeMax", "3")
    degree = monomial.whole("DegreeOfRational", "12")
    return _Function(_operator(source, kind, monomial), degree, *ends)


def _rational_species(
    function: _Function, parts: list[Poles], corrections: list[Section], notes: list[str]
) -> list[ImportedSpecies]:
    """One for each time that the parts cover the function."""
    operator, tilings = function.operator, find_tilings(parts, function.degree)
    if len(corrections) > len(tilings):
        raise InputError(
            f"{corrections[-1]} corrects a rational function that no monomial samples; its masses, "
            "CSW, degree and range must be those of the monomials that it corrects"
        )
    if operator.csw and (found := sum(switch(x.source, "AddTrLog") for x in parts)) != len(tilings):
        raise InputError(
            f"the rational function of {parts[0].source} has AddTrLog = yes {found} times, and "
            f"needs it {len(tilings)}; otherwise it is no whole determinant, and is not supported"
        )
    scale, species = wilson_diagonal(operator.mass) ** 4, []
    for place, tiling in enumerate(tilings):
        first, is_corrected = tiling[-1].source, place < len(corrections)
        if operator.kind == "doublet" and not operator.splitting:
            notes.append(f"{first} has no splitting, so it is sampled exactly, as an ordinary pair")
            species.append(ImportedSpecies(operator.table, [max(part.level for part in tiling)]))
            continue
        if not is_corrected:
            notes.append(
                f"no monomial corrects the rational function of {first}; lattice-mpi's averages "
                "include the factor that does"
            )
        ends = None if is_corrected else (scale * function.low, scale * function.high)
        species.append(rational_species(operator.table, tiling, ends, notes))
    return species
