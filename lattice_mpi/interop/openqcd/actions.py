"""openQCD's fermion actions as species.

With X = D†D, or the same of the Schur complement for the `_EO` actions, `TM1` is det(X + μ²) and
`TM2` is det(X + μ₀²) / det(X + μ₁²). `RAT` is a part of 1/det R(X), with R ≈ X^(-1/2) and always
with even-odd. `_SDET` adds det A_oo for each flavour.
"""

import math
from collections import Counter, defaultdict
from typing import Any, NamedTuple

from lattice_mpi.errors import InputError
from lattice_mpi.interop.openqcd.syntax import OpenqcdInput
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
from lattice_mpi.interop.translation import checked_mass, unknown
from lattice_mpi.theory.species import wilson_diagonal

GAUGE = "ACG"
_DETERMINANTS = ("ACF_TM1", "ACF_TM1_EO", "ACF_TM1_EO_SDET")
_RATIOS = ("ACF_TM2", "ACF_TM2_EO")
_RATIONALS = ("ACF_RAT", "ACF_RAT_SDET")
_PLAIN, _EVEN_ODD = "plain", "even-odd"
_TYPED_ROOT = 1e-4  # the relative error of a √2 μ that is typed with five digits

Placed = list[tuple[Section, int]]  # actions with their levels


class _Operator(NamedTuple):
    form: str
    mass: float
    twist: float


def fermion_keys(
    source: OpenqcdInput, algorithm: Section, actions: Placed, operator: dict[str, Any]
) -> tuple[list[ImportedSpecies], bool]:
    """The species, each with the keys `operator`, and whether they have even-odd."""
    factors: list[Factor[_Operator]] = []
    functions: dict[tuple[float, int], list[Poles]] = defaultdict(list)
    small: Counter[float] = Counter()  # the flavours that have their det A_oo, by mass
    for action, level in actions:
        name = action.text("action")
        if name not in (known := (*_DETERMINANTS, *_RATIOS, *_RATIONALS)):
            raise unknown(name, action.entries["action"].line, "an action of openQCD 2.4", known)
        lattice = source["Lattice parameters"]
        (kappa,) = _chosen(action, "im0", 1, lattice, "kappa")
        mass = checked_mass(lattice, "kappa", kappa)
        if name in _RATIONALS:
            function, first, last = action.wholes("irat", 3)
            functions[mass, function].append(Poles(first, last, level, action))
        else:
            factors.append(_factor(action, level, mass, algorithm))
        small[mass] += name.endswith("_SDET") * (1 if name in _RATIONALS else 2)
    if len(forms := {factor.light.form for factor in factors}) > 1:
        raise InputError(
            "it has twisted-mass actions both with and without even-odd preconditioning, which "
            "is not supported; use one form for all"
        )
    even_odd = _PLAIN not in forms
    paired = _paired_species(factors, source.warnings)
    single = [
        one
        for (mass, function), parts in functions.items()
        for one in _single_species(source, mass, function, parts, even_odd)
    ]
    if operator.get("clover") == "standard":  # det A_oo is a constant otherwise
        _require_small_determinants(paired * even_odd + single, small)
    for one in paired + single:
        one.table |= operator
    return paired + single, even_odd


def _chosen(action: Section, key: str, count: int, table: Section, listed: str) -> list[float]:
    """The entries of a list to which an action's indices point."""
    values, places = table.reals(listed), action.wholes(key, count)
    if not all(0 <= place < len(values) for place in places):
        raise action.fault(key, f"{listed} has {len(values)} values, which count from 0")
    return [values[place] for place in places]


def _factor(action: Section, level: int, mass: float, algorithm: Section) -> Factor[_Operator]:
    name = action.text("action")
    form = _EVEN_ODD if "_EO" in name else _PLAIN
    twists = _chosen(action, "imu", 2 if name in _RATIOS else 1, algorithm, "mu")
    light, *heavy = (_Operator(form, mass, abs(twist)) for twist in twists)
    if heavy and heavy[0].twist <= light.twist:
        raise action.fault("imu", "a ratio whose second mu is not the larger is not supported")
    return Factor(light, heavy[0] if heavy else None, level, action)


def _paired_species(factors: list[Factor[_Operator]], notes: list[str]) -> list[ImportedSpecies]:
    chains, left = find_chains(factors)
    regulated = []
    for chain in chains:
        regulator = next((ratio for ratio in left if _regulates(ratio, chain[0].light)), None)
        if regulator:
            left.remove(regulator)
        regulated.append((chain, regulator))
    if left:
        ratio = max(left, key=lambda factor: factor.light.twist)
        assert ratio.heavy
        raise InputError(
            f"no action cancels the denominator of {ratio.source}, with mu = "
            f"{ratio.heavy.twist:.12g}, and it is not the ratio of mu and √2 mu that reweighting "
            "of the second kind has; determinants that do not cancel are not supported"
        )
    return [
        _species(chain, regulator, copies, notes)
        for (chain, regulator), copies in Counter(regulated).items()
    ]


def _regulates(ratio: Factor[_Operator], quark: _Operator) -> bool:
    """Whether it is det(X + μ²) / det(X + 2μ²), at the μ where a chain ends."""
    assert ratio.heavy
    is_root = math.isclose(ratio.heavy.twist, math.sqrt(2) * quark.twist, rel_tol=_TYPED_ROOT)
    return ratio.light == quark and is_root


def _species(
    chain: tuple[Factor[_Operator], ...],
    regulator: Factor[_Operator] | None,
    copies: int,
    notes: list[str],
) -> ImportedSpecies:
    quark, *heavier = (factor.light for factor in chain)
    even_odd = quark.form == _EVEN_ODD
    scale = wilson_diagonal(quark.mass) if even_odd else 1.0  # our operator over openQCD's
    table: dict[str, Any] = {"mass": quark.mass, "flavours": 2 * copies}
    if heavier:
        table["mu"] = [rounded(scale * (operator.twist - quark.twist)) for operator in heavier]
        table["hasenbusch"] = "twisted"
    if quark.twist:
        kind = 2 if regulator else 1
        table["reweighting"] = {"mu": quark.twist, "kind": kind, "even_odd": even_odd}
        notes.append(
            f"the lightest mu = {quark.twist:.12g}, in {chain[0].source}, is taken for "
            "twisted-mass reweighting, so the averages are those at mu = 0"
        )
    levels = [factor.level for factor in chain]
    return ImportedSpecies(table, levels, regulator_level=regulator.level if regulator else 0)


def _single_species(
    source: OpenqcdInput, mass: float, function: int, parts: list[Poles], even_odd: bool
) -> list[ImportedSpecies]:
    """One for each time that the parts cover the function."""
    rational = source[f"Rational {function}"]
    low, high = (wilson_diagonal(mass) * end for end in rational.reals("range", 2))
    if not 0 < low < high:
        raise rational.fault("range", "needs two positive numbers in rising order")
    # The function is one of the Schur complement, so it means nothing for the plain operator.
    ends = (low * low, high * high) if even_odd else None
    return [
        rational_species({"mass": mass, "flavours": 1}, tiling, ends, source.warnings)
        for tiling in find_tilings(parts, rational.whole("degree"))
    ]


def _require_small_determinants(species: list[ImportedSpecies], small: Counter[float]) -> None:
    """Each flavour that openQCD preconditions needs its det A_oo exactly once."""
    for mass, found in small.items():
        flavours = sum(one.table["flavours"] for one in species if one.table["mass"] == mass)
        if found != flavours:
            raise InputError(
                f"at kappa = {1 / (2 * wilson_diagonal(mass)):.12g} the even-odd actions have "
                f"{flavours} flavours, but the _SDET actions give the small determinant of "
                f"{found}; that is no whole determinant, and is not supported"
            )
