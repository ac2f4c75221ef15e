"""Every key of the run file, with its parser. The defaults stand in `model`."""

import difflib
import re
from typing import get_args

from lattice_mpi.errors import InputError
from lattice_mpi.settings import force_solvers, measure, prediction, rational, values
from lattice_mpi.settings.model import (
    FEWEST_CHECKPOINTS,
    FieldFormat,
    Method,
    MultigridSettings,
    Precision,
    Scheme,
)
from lattice_mpi.theory.action import GAUGE_ACTIONS
from lattice_mpi.theory.boundary import TimeBoundary
from lattice_mpi.theory.representations import RepresentationName
from lattice_mpi.theory.species import ALGORITHMIC, CloverForm, HasenbuschKind, Stout

MAX_MASSES = 32
MAX_SPECIES = 99  # only so that a slip of the finger is caught
MAX_LEVELS = MAX_SPECIES * (MAX_MASSES + 2 + rational.MAX_PARTS) + 1 + values.MAX_TERMS
MAX_HISTORY = 32
MAX_VECTORS = 64

_count = values.integer(0, 10**9)

# A species' keys stand here without its number.
_SPECIES_PARSERS: dict[str, values.Parser] = {
    "fermions.representation": values.choice(*get_args(RepresentationName)),
    "fermions.flavours": values.flavours,
    "fermions.mass": values.real(-4, 1e3, above=True),
    "fermions.kappa": values.real(1e-3, 1e3),
    "fermions.csw": values.real(0, 100),
    "fermions.clover": values.choice(*get_args(CloverForm)),
    "fermions.twisted_mass": values.real(0, 1e3),
    "fermions.stout": values.table(
        Stout, rho=values.real(0, 1, above=True), steps=values.integer(1, 100)
    ),
    "fermions.mu": values.several(values.real(0, 1e3, above=True), MAX_MASSES),
    "fermions.hasenbusch": values.choice(*get_args(HasenbuschKind)),
    "fermions.rational": rational.PARSER,
}
# The keys of `[action]` that stand for one `[[fermions]]` table.
SHORTHAND = ("action.mass", "action.mu", "action.representation", "action.flavours")
# The keys of `[solver]` that each force may have for itself.
_FORCE_PARSERS: dict[str, values.Parser] = {
    "tolerance": values.real(0, 1e-4, above=True),
    "method": values.choice(*get_args(Method)),
    "history": values.integer(0, MAX_HISTORY),
}

PARSERS: dict[str, values.Parser] = {
    "lattice.extents": values.extents,
    "lattice.group": values.group,
    "lattice.ranks": values.four_counts,
    "action.beta": values.real(0, 1e4),
    "action.gauge": values.choice(*GAUGE_ACTIONS),
    "action.c1": values.real(-10, 10),
    **{key: _SPECIES_PARSERS[key.replace("action", "fermions")] for key in SHORTHAND},
    "action.even_odd": values.boolean,
    "action.time_boundary": lambda value: TimeBoundary(values.choice(*TimeBoundary)(value)),
    "action.terms": values.terms,
    **_SPECIES_PARSERS,
    "integrator.tau": values.real(0, 100, above=True),
    "integrator.steps": values.several(values.integer(1, 10_000), MAX_LEVELS),
    "integrator.alpha": values.several(values.real(0, 0.5), MAX_LEVELS),
    "integrator.scheme": values.several(values.choice(*get_args(Scheme)), MAX_LEVELS),
    "integrator.levels": values.several(values.integer(0, MAX_LEVELS - 1), MAX_LEVELS),
    "solver.tolerance": _FORCE_PARSERS["tolerance"],
    "solver.method": _FORCE_PARSERS["method"],
    "solver.precision": values.choice(*get_args(Precision)),
    "solver.history": _FORCE_PARSERS["history"],
    "solver.max_iterations": values.integer(1, 10**7),
    "solver.forces": force_solvers.parser(**_FORCE_PARSERS),
    "solver.multigrid": values.table(
        MultigridSettings, vectors=values.even(2, MAX_VECTORS), block=values.four_counts
    ),
    "run.trajectories": _count,
    "run.thermalise": _count,
    "run.seed": values.integer(0, 2**63 - 1),
    "run.start": values.start,
    "run.output": values.path,
    "run.forced_accepts": _count,
    "run.save_every": _count,
    "run.save_format": values.choice(*get_args(FieldFormat)),
    "run.blocks_every": _count,
    "run.reversibility_every": _count,
    "run.brackets": values.boolean,
    "run.checkpoint_every": _count,
    "run.keep_checkpoints": values.integer(FEWEST_CHECKPOINTS, 10**6),
    "run.wall_time": values.duration,
    "run.lock_timeout": values.real(1, 10**6),
    "run.prediction": prediction.PARSER,
    **measure.PARSERS,
}

TABLES = tuple(dict.fromkeys(key.split(".")[0] for key in PARSERS))

# Keys of other codes that a user may reasonably try.
_FOREIGN = {
    word: hint
    for hint, words in {
        "did you mean action.flavours?": ("nf",),
        "did you mean fermions.csw?": ("c_sw",),
        "odd flavours get RHMC by themselves; fermions.rational has its options": ("rhmc",),
        "anisotropy is not supported": ("anisotropy", "xi", "xi0", "rho_s", "rho_t", "beta_t"),
        "a chemical potential is not supported": ("chemical_potential", "mu_b", "mu_q"),
        "nHYP smearing is not supported; fermions.stout is": ("nhyp", "hyp"),
        "non-degenerate twisted doublets are not supported": ("mu_delta", "mu_sigma", "epsbar"),
        "open boundaries are not supported": ("open_boundaries", "open"),
    }.items()
    for word in words
}


def known_key(name: str) -> str:
    """The key that `name` spells, in any letter case; an unknown one is refused with a hint."""
    key = name.strip().lower().replace("-", "_")
    table, number, word = split_key(key)
    if f"{table}.{word}" not in PARSERS:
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


def is_algorithmic(key: str) -> bool:
    """Whether a key changes how the ensemble is sampled, but not the ensemble."""
    table, _, word = split_key(key)
    if table in ("action", "fermions"):
        return word in (*ALGORITHMIC, "even_odd")
    return table in ("integrator", "solver")


def _hint(table: str, word: str) -> str:
    if table.startswith("solver.forces"):
        return "set solver.forces as a whole, as in 'solver.forces={F1={tolerance=1e-12}}'"
    if word in _FOREIGN:
        return _FOREIGN[word]
    pairs = [key.split(".") for key in reversed(PARSERS)]
    # Of two tables with one word, the table in hand wins, and otherwise the first.
    homes = {known: home for home, known in pairs} | {k: h for h, k in pairs if h == table}
    if homes.get(word) == "fermions":
        return f"{word} belongs in a [[fermions]] table"
    if close := difflib.get_close_matches(word, homes, n=1, cutoff=0.7):
        return f"did you mean {homes[close[0]]}.{close[0]}?"
    if table in TABLES:
        return f"[{table}] has {', '.join(k for home, k in reversed(pairs) if home == table)}"
    return f"keys stand under the tables {', '.join(f'[{name}]' for name in TABLES)}"
