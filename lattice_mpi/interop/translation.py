"""What the translators of other codes' inputs share. Serial."""

import difflib
import math
import re
from collections.abc import Iterable
from typing import Any, NamedTuple

from lattice_mpi.errors import InputError
from lattice_mpi.hmc.schemes import step_of
from lattice_mpi.interop.sections import Section
from lattice_mpi.interop.splitting import ImportedSpecies, rounded, term_levels
from lattice_mpi.settings.model import PAPER_ALPHA, Scheme, Settings, SolverSettings
from lattice_mpi.settings.tables import from_dict
from lattice_mpi.theory.action import GAUGE_ACTIONS
from lattice_mpi.theory.species import mass_of_kappa

# Words by which the codes' forks ask for physics that is not imported.
_OTHER_PHYSICS = {
    r"c_?star|c\*": "C* boundaries are",
    r"\bsf|schr(o|ö|oe)dinger": "Schrödinger-functional boundaries are",
    r"\bn?hyp|_n?hyp": "nHYP smearing is",
    r"stag|hisq|asqtad": "staggered fermions are",
    r"domain.?wall|dwf|m(o|ö|oe)bius": "domain-wall fermions are",
    r"chem|\bmu_?[bqi]\b|isospin": "a chemical potential is",
    r"u\(1\)|qed": "QED is",
    r"aniso": "this code's anisotropy is",
    r"smear|stout": "this code's smearing is",
}


class Translation(NamedTuple):
    """An input's settings, its keys that had no part in them, and what the user should know."""

    settings: Settings
    ignored: list[str]
    warnings: list[str]


class Level(NamedTuple):
    scheme: Scheme
    steps: int
    alpha: float = PAPER_ALPHA


def refuse_other_physics(name: str, line: int) -> None:
    """Refuse an unknown key, section or type whose name shows what it asks for."""
    for pattern, physics in _OTHER_PHYSICS.items():
        if re.search(pattern, name.lower()):
            raise InputError(f"line {line}: {name[:60]}: {physics} not supported")


def unknown(name: str, line: int, what: str, known: Iterable[str]) -> InputError:
    """The error for a name that is not `what`, such as "a key of [Level 0]"."""
    refuse_other_physics(name, line)
    names = {word.lower(): word for word in known}
    close = difflib.get_close_matches(name[:60].lower(), names, n=1)
    cure = f"did you mean {names[close[0]]}?" if close else "remove it if it does not"
    shown = name[:60] if name.isascii() and name.isprintable() else ascii(name[:60])
    return InputError(f"line {line}: {shown} is not {what}, and may change the ensemble; {cure}")


def rectangle_weight(c0: float) -> float:
    """c1. Only the rounding of this line is undone: c0 = 1.666667 is not Symanzik's action."""
    c1 = (1 - c0) / 8
    named = (value for value in GAUGE_ACTIONS.values() if math.isclose(value, c1, rel_tol=1e-11))
    return next(named, round(c1, 15))


def checked_mass(section: Section, key: str, kappa: float) -> float:
    """The bare mass of a κ that this key states."""
    if not 1e-3 <= kappa <= 1e3:  # the range of our own key
        raise section.fault(key, "κ must be from 0.001 to 1000")
    return mass_of_kappa(kappa)


def own_solver(force_tolerance: float, notes: list[str]) -> dict[str, Any]:
    """Our actions' solves go far beyond this tolerance by themselves (`solvers.tolerance`)."""
    tolerance = min(force_tolerance, SolverSettings.tolerance)
    notes.append(f"lattice-mpi's own solvers replace the input's, with the tolerance {tolerance:g}")
    return {"solver.tolerance": tolerance}


def su3_settings(
    keys: dict[str, Any],
    species: list[ImportedSpecies],
    levels: list[Level],
    gauge_level: int,
    tau: float,
) -> Settings:
    """The settings of `keys` and these parts. `levels` has the outermost first."""
    species = sorted(species, key=lambda one: (one.table["mass"], "rational" in one.table))
    keys = keys | {"lattice.group": "SU3", "fermions": [one.table for one in species]}
    placed = term_levels(from_dict(keys).action, species, gauge_level)
    kept: list[Level] = []
    calls = 1
    for place, level in enumerate(levels):
        # A level that is left without a force hands its steps to the next one inside.
        if place in placed:
            kept.append(level._replace(steps=calls * level.steps))
            calls = 1
        else:
            calls *= level.steps * len(step_of(level.scheme).inner)
    integrator = {
        "steps": [level.steps for level in kept],
        "scheme": [level.scheme for level in kept],
        "alpha": [level.alpha for level in kept],
        "levels": [sorted(set(placed)).index(level) for level in placed],
        "tau": rounded(tau),
    }
    return from_dict(keys | {"integrator": integrator})
