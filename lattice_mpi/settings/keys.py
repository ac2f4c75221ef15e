"""Every key of the run file, with its parser. The defaults stand in `model`."""

import difflib
from typing import get_args

from lattice_mpi.errors import InputError
from lattice_mpi.settings import values
from lattice_mpi.settings.model import FieldFormat, Representation, Scheme

MAX_MASSES = 8
MAX_LEVELS = MAX_MASSES + 2 + values.MAX_TERMS
MAX_HISTORY = 32

_count = values.integer(0, 10**9)

PARSERS: dict[str, values.Parser] = {
    "lattice.extents": values.extents,
    "lattice.group": values.group,
    "lattice.ranks": values.four_counts,
    "action.beta": values.real(0, 1e4),
    "action.mass": values.real(-4, 1e3, above=True),
    "action.mu": values.several(values.real(0, 1e3, above=True), MAX_MASSES),
    "action.even_odd": values.boolean,
    "action.representation": values.choice(*get_args(Representation)),
    "action.flavours": values.flavours,
    "action.time_boundary": values.choice("antiperiodic", "periodic"),
    "action.terms": values.terms,
    "integrator.tau": values.real(0, 100, above=True),
    "integrator.steps": values.several(values.integer(1, 10_000), MAX_LEVELS),
    "integrator.alpha": values.several(values.real(0, 0.5), MAX_LEVELS),
    "integrator.scheme": values.several(values.choice(*get_args(Scheme)), MAX_LEVELS),
    "integrator.levels": values.several(values.integer(0, MAX_LEVELS - 1), MAX_LEVELS),
    "solver.tolerance": values.real(0, 1e-4, above=True),
    "solver.method": values.choice("bicgstab", "cg"),
    "solver.precision": values.choice("mixed", "double"),
    "solver.history": values.integer(0, MAX_HISTORY),
    "solver.max_iterations": values.integer(1, 10**7),
    "run.trajectories": _count,
    "run.thermalise": _count,
    "run.seed": values.integer(0, 2**63 - 1),
    "run.start": values.start,
    "run.output": values.path,
    "run.forced_accepts": _count,
    "run.save_every": _count,
    "run.save_format": values.choice(*get_args(FieldFormat)),
    "run.blocks_every": _count,
    "run.brackets": values.boolean,
    "run.checkpoint_every": _count,
    "run.keep_checkpoints": values.integer(2, 10**6),
    "run.wall_time": values.duration,
    "run.lock_timeout": values.real(1, 10**6),
}

TABLES = tuple(dict.fromkeys(key.split(".")[0] for key in PARSERS))

# Keys of other codes that a user may reasonably try.
_FOREIGN = {
    "kappa": "give action.mass = 1/(2 kappa) - 4 instead",
    "csw": "the clover term is not supported",
    "c_sw": "the clover term is not supported",
    "clover": "the clover term is not supported",
    "twisted_mass": "twisted-mass terms are not supported",
    "rhmc": "RHMC is not supported",
    "nf": "did you mean action.flavours?",
}


def known_key(name: str) -> str:
    """The key that `name` spells, in any letter case; an unknown one is refused with a hint."""
    key = name.strip().lower().replace("-", "_")
    if key not in PARSERS:
        raise InputError(f"{name[:80]}: unknown key; {_hint(key[:80])}")
    return key


def _hint(key: str) -> str:
    table, _, word = key.rpartition(".")
    if word in _FOREIGN:
        return _FOREIGN[word]
    by_word = {known.split(".")[1]: known for known in PARSERS}
    if close := difflib.get_close_matches(word, by_word, n=1, cutoff=0.7):
        return f"did you mean {by_word[close[0]]}?"
    if table in TABLES:
        words = [word for word, known in by_word.items() if known.startswith(f"{table}.")]
        return f"[{table}] has {', '.join(words)}"
    return f"keys stand under the tables {', '.join(f'[{name}]' for name in TABLES)}"
