"""The index of all keys, gathered from the classes that declare them, and hints for wrong ones."""

import difflib
import re
from dataclasses import replace

from lattice_mpi.errors import InputError
from lattice_mpi.schema.keys import Key, Role, declared
from lattice_mpi.settings.measure import MeasureSettings
from lattice_mpi.settings.model import (
    IntegratorSettings,
    LatticeSettings,
    RunSettings,
    SolverSettings,
)
from lattice_mpi.settings.shorthand import SHORTHAND
from lattice_mpi.theory.action import Action
from lattice_mpi.theory.species import Species

MAX_SPECIES = 99  # only so that a slip of the finger is caught

# Each table's class, and the role of those of its keys that name none.
TABLES: dict[str, tuple[type, Role]] = {
    "lattice": (LatticeSettings, Role.ENSEMBLE),
    "action": (Action, Role.ENSEMBLE),
    "fermions": (Species, Role.ENSEMBLE),
    "integrator": (IntegratorSettings, Role.ALGORITHM),
    "solver": (SolverSettings, Role.ALGORITHM),
    "run": (RunSettings, Role.JOB),
    "measure": (MeasureSettings, Role.JOB),
}


def _index() -> dict[str, Key]:
    found = {}
    for table, (owner, role) in TABLES.items():
        borrowed = {word: declared(Species)[word] for word in SHORTHAND if table == "action"}
        for word, key in (declared(owner) | borrowed).items():
            found[f"{table}.{word}"] = replace(key, role=key.role or role)
    return found


KEYS = _index()  # a species' keys stand here without its number

# Keys of other codes that a user may reasonably try.
_FOREIGN = {
    word: hint
    for hint, words in {
        "did you mean action.flavours?": ("nf",),
        "did you mean fermions.csw?": ("c_sw",),
        "odd flavours get RHMC by themselves; fermions.rational has its options": ("rhmc",),
        "did you mean action.anisotropy or fermions.anisotropy?": ("xi", "xi0", "beta_t", "nu"),
        "stout smearing in space alone is { rho = …, spatial = true }": ("rho_s", "rho_t"),
        "a chemical potential is not supported": ("chemical_potential", "mu_b", "mu_q"),
        "nHYP smearing is not supported; fermions.stout and fermions.hex are": ("nhyp", "hyp"),
        "did you mean fermions.epsilon?": ("mu_delta", "epsbar"),
        "did you mean fermions.twisted_mass?": ("mu_sigma", "mubar"),
        'did you mean action.time_boundary = "open"?': ("open_boundaries", "open"),
        "Schrödinger-functional boundaries are not supported": ("sf", "phi", "c_t", "ct"),
        "C* boundaries are not supported": ("cstar", "c_star"),
        "staggered fermions are not supported": ("staggered", "hisq", "naik", "asqtad"),
        "domain-wall fermions are not supported": ("domain_wall", "dwf", "mobius", "ls", "m5"),
        "only Wilson-type fermions are supported, not staggered or domain-wall ones": (
            "type",
            "discretisation",
            "discretization",
        ),
    }.items()
    for word in words
}


def known_key(name: str) -> str:
    """The key that `name` spells, in any letter case; an unknown one is refused with a hint."""
    key = name.strip().lower().replace("-", "_")
    table, number, word = split_key(key)
    if f"{table}.{word}" not in KEYS:
        raise InputError(f"{name[:80]}: unknown key; {_hint(table[:80], word[:80])}")
    if number is not None and not 1 <= number <= MAX_SPECIES:
        raise InputError(f"{name[:80]}: species are numbered from 1 to {MAX_SPECIES}")
    return key if number is None else f"{table}.{number}.{word}"


def split_key(key: str) -> tuple[str, int | None, str]:
    """The table, the species' number if there is one, and the last word."""
    if found := re.fullmatch(r"fermions\.([0-9]{1,9})\.(.*)", key):
        return "fermions", int(found[1]), found[2]
    table, _, word = key.rpartition(".")
    return table, None, word


def declaration(key: str) -> Key:
    """That of a known key, with or without the number of its species."""
    table, _, word = split_key(key)
    return KEYS[f"{table}.{word}"]


def is_algorithmic(key: str) -> bool:
    """Whether a key changes how the ensemble is sampled, but not the ensemble."""
    return declaration(key).role is Role.ALGORITHM


def _hint(table: str, word: str) -> str:
    if table.startswith("solver.forces"):
        return "set solver.forces as a whole, as in 'solver.forces={F1={tolerance=1e-12}}'"
    if word in _FOREIGN:
        return _FOREIGN[word]
    pairs = [key.split(".") for key in reversed(KEYS)]
    # Of two tables with one word, the table in hand wins, and otherwise the first.
    homes = {known: home for home, known in pairs} | {k: h for h, k in pairs if h == table}
    if homes.get(word) == "fermions":
        return f"{word} belongs in a [[fermions]] table"
    if close := difflib.get_close_matches(word, homes, n=1, cutoff=0.7):
        return f"did you mean {homes[close[0]]}.{close[0]}?"
    if table in TABLES:
        return f"[{table}] has {', '.join(k for home, k in reversed(pairs) if home == table)}"
    return f"keys stand under the tables {', '.join(f'[{name}]' for name in TABLES)}"
