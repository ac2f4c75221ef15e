"""Translate HiRep's input file. What would change the physics is refused, or warned of."""

import math
import os
import re
from collections import Counter
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

from lattice_mpi.errors import InputError
from lattice_mpi.settings.hirep_syntax import Section, parse
from lattice_mpi.settings.keys import MAX_HISTORY
from lattice_mpi.settings.model import HIREP_ALPHA, Settings
from lattice_mpi.settings.tables import from_dict, parse_tables

_SCHEMES = {"lf": "leapfrog", "o2mn": "omelyan", "o4mn": "4mn4fp"}
_REPRESENTATIONS = {
    "FUN": "fundamental",
    "ADJ": "adjoint",
    "SYM": "symmetric",
    "ASY": "antisymmetric",
}
# What HiRep fixes at compile time, with our guess and the flag that states it.
_BUILD = {
    "lattice.group": ("SU2", "--group"),
    "action.representation": ("fundamental", "--representation"),
    "action.time_boundary": ("antiperiodic", "--time-boundary"),
    "action.even_odd": (True, "--no-even-odd"),
}
# Keys that change the physics in some builds, and do nothing in the others.
_OTHER_BUILDS = {
    "csw": "a clover term",
    "rho_": "stout smearing",
    "theta_": "twisted boundaries",
    "SF_": "Schrödinger-functional boundaries",
}


@dataclass
class Translation:
    """The settings, the input's keys that had no part in them, and what the user must check."""

    settings: Settings
    ignored: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


class _Fermions(NamedTuple):
    """A `hasenbusch` monomial, or with `dm` = 0 an `hmc` one."""

    mass: float
    dm: float
    level: int


def translate(text: str, folder: Path, build: dict[str, Any]) -> Translation:
    """Translate an input that lies in `folder`; `build` has the known keys of `_BUILD`."""
    outside, blocks = parse(text)
    monomials = [block for block in blocks if block.name == "monomial"]
    integrators = [block for block in blocks if block.name == "integrator"]
    warnings: list[str] = []
    keys = _action(monomials) | _solver(monomials, warnings) | _integrator(integrators)
    keys["lattice.extents"] = [outside.whole(f"GLB_{direction}") for direction in "TXYZ"]
    keys["integrator.tau"] = outside.real("tlen")
    keys |= _run(outside, folder)
    keys |= _build(build, outside.text("gauge start", ""), "action.mass" in keys, warnings)

    ignored = outside.unused()
    for prefix, physics in _OTHER_BUILDS.items():
        active = [key for key in ignored if key.startswith(prefix) and _is_set(outside, key)]
        if active:
            warnings.append(
                f"{', '.join(active)}: ignored. If your HiRep is built with {physics}, this run "
                "file describes another theory"
            )
    for block in blocks:
        if block.name in ("monomial", "integrator"):
            ignored += [f"{key} in {block}" for key in block.unused() if key != "id"]
        else:
            warnings.append(f"the block {block.name} at line {block.line}: ignored, as by HiRep")
    return Translation(from_dict(keys), ignored, warnings)


def _is_set(section: Section, key: str) -> bool:
    return not re.fullmatch(r"[-+]?[0.]*", section.entries[key])


def _action(monomials: list[Section]) -> dict[str, Any]:
    for monomial in monomials:
        if (kind := monomial.text("type")) not in ("gauge", "hmc", "hasenbusch"):
            raise InputError(
                f"{monomial} is of type {kind}, which is not supported; only gauge, hmc and "
                "hasenbusch are"
            )
    gauge = [monomial for monomial in monomials if monomial.text("type") == "gauge"]
    if len(gauge) != 1:
        raise InputError(f"it has {len(gauge)} monomials of type gauge, and needs one")
    keys: dict[str, Any] = {"action.beta": gauge[0].real("beta")}
    copies = Counter(_fermions(monomial) for monomial in monomials if monomial is not gauge[0])
    terms = sorted(copies)
    keys["integrator.levels"] = [*(term.level for term in terms), gauge[0].whole("level")]
    if not terms:
        return keys
    _check_chain(terms, set(copies.values()))
    return keys | {
        "action.mass": terms[0].mass,
        "action.mu": [round(term.mass - terms[0].mass, 12) for term in terms[1:]],
        "action.flavours": 2 * copies[terms[0]],
    }


def _fermions(monomial: Section) -> _Fermions:
    is_ratio = monomial.text("type") == "hasenbusch"
    dm = monomial.real("dm") if is_ratio else 0.0
    if is_ratio and dm <= 0:
        raise InputError(f"{monomial} has dm = {dm}; only a positive one is supported")
    return _Fermions(monomial.real("mass"), dm, monomial.whole("level"))


def _check_chain(terms: list[_Fermions], multiplicities: set[int]) -> None:
    """The product must telescope to one determinant for each pair of degenerate flavours."""
    if terms[-1].dm:
        raise InputError(
            f"no hmc monomial of mass {terms[-1].mass + terms[-1].dm:.12g} completes the "
            "hasenbusch monomials"
        )
    for lighter, heavier in pairwise(terms):
        if not lighter.dm or lighter.mass == heavier.mass:
            raise InputError(
                f"the monomials of masses {lighter.mass} and {heavier.mass} are flavours that "
                "differ in mass, dm or level; only identical flavours are supported"
            )
        if not math.isclose(lighter.mass + lighter.dm, heavier.mass, rel_tol=0, abs_tol=1e-11):
            raise InputError(
                f"the hasenbusch monomial of mass {lighter.mass} ends at mass + dm = "
                f"{lighter.mass + lighter.dm:.12g}, but the next has mass {heavier.mass}; "
                "the two do not cancel, which is not supported"
            )
    if len(multiplicities) > 1:
        raise InputError("its fermion monomials do not all have the same number of copies")


def _solver(monomials: list[Section], warnings: list[str]) -> dict[str, Any]:
    fermions = [monomial for monomial in monomials if monomial.text("type") != "gauge"]
    if not fermions:
        return {}
    tolerances = {term.real(key) for term in fermions for key in ("mt_prec", "force_prec")}
    if len(tolerances) > 1:
        warnings.append(f"mt_prec and force_prec vary; all solves get {min(tolerances):g}")
    history = max(term.whole("mre_past", "0") for term in fermions)
    return {"solver.tolerance": min(tolerances), "solver.history": min(history, MAX_HISTORY)}


def _integrator(blocks: list[Section]) -> dict[str, Any]:
    blocks = sorted(blocks, key=lambda block: block.whole("level"))
    levels = [block.whole("level") for block in blocks]
    if not blocks or levels != list(range(len(blocks))):
        raise InputError(f"its integrator blocks have the levels {levels}, not one each from 0 up")
    for block in blocks:
        if (kind := block.text("type")) not in _SCHEMES:
            raise InputError(f"{block} is of type {kind}; only {', '.join(_SCHEMES)} are supported")
    return {
        "integrator.steps": [block.whole("steps") for block in blocks],
        "integrator.scheme": [_SCHEMES[block.text("type")] for block in blocks],
        "integrator.alpha": HIREP_ALPHA,
    }


def _run(outside: Section, folder: Path) -> dict[str, Any]:
    start, done = outside.text("gauge start", "random"), 0
    if start.lower() in ("random", "unit"):
        start = "hot" if start.lower() == "random" else "cold"
    else:
        numbered = re.search(r"n([0-9]{1,9})$", start)
        done = int(numbered[1]) if numbered else 0
        start = os.path.realpath(folder / outside.text("conf dir", ".") / start)
    count = outside.whole("last conf")
    is_total = not outside.text("last conf").startswith("+")
    return {
        "run.trajectories": max(count - done, 0) if is_total else count,
        "run.seed": outside.whole("rlx_seed", "1"),
        "run.start": start,
        "run.output": f"runs/{outside.text('run name', 'run')}",
        "run.save_every": outside.whole("save freq", "0"),
        "run.save_format": "hirep",
    }


def _build(
    stated: dict[str, Any], start: str, has_fermions: bool, warnings: list[str]
) -> dict[str, Any]:
    """The compile-time choices: as stated, or as the start field's name shows, or guessed."""
    tables = parse_tables(stated)
    known = {f"{table}.{word}": value for table in tables for word, value in tables[table].items()}
    if named := re.search(rf"nc([0-9]+)r({'|'.join(_REPRESENTATIONS)})", start):
        shown = {"lattice.group": f"SU{named[1]}"}
        if has_fermions:
            shown["action.representation"] = _REPRESENTATIONS[named[2]]
        for key, value in shown.items():
            if known.setdefault(key, value) != value:
                warnings.append(f"{key} is {known[key]}, but gauge start names a {value} field")
    guessed = {
        key: guess
        for key, guess in _BUILD.items()
        if key not in known and (has_fermions or key == "lattice.group")
    }
    if guessed:
        listed = (
            f"{key} = {str(value).lower() if value is True else value} ({flag})"
            for key, (value, flag) in guessed.items()
        )
        warnings.append(f"assumed of HiRep's build: {', '.join(listed)}")
    return {key: value for key, (value, _) in guessed.items()} | known
