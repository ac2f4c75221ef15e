"""Translate HiRep's input file. What would change the physics is refused, or warned of."""

import os
import re
from pathlib import Path
from typing import Any

from lattice_mpi.errors import InputError
from lattice_mpi.hmc.schemes import MINIMUM_NORM_ALPHA
from lattice_mpi.interop.hirep.build import HirepBuild, settle_build
from lattice_mpi.interop.hirep.monomials import FERMION_TYPES, RHMC, find_species
from lattice_mpi.interop.hirep.old import old_blocks
from lattice_mpi.interop.hirep.syntax import HirepInput
from lattice_mpi.interop.sections import Section
from lattice_mpi.interop.splitting import term_levels
from lattice_mpi.interop.translation import Translation, rectangle_weight
from lattice_mpi.settings.model import MAX_HISTORY, SolverSettings
from lattice_mpi.settings.tables import from_dict

SCHEMES = {"lf": "leapfrog", "o2mn": "omelyan", "o4mn": "4mn4fp"}

_GAUGE_TYPES = ("gauge", "lw_gauge")
_EXTENTS = [f"GLB_{direction}" for direction in "TXYZ"]
# Keys that change the physics in some builds, and do nothing in the others: the choice of
# `HirepBuild` that settles it, and what such a build has.
_OTHER_BUILDS = {
    ("csw",): ("clover", "a clover term (--clover)"),
    ("rho_s", "rho_t"): ("smearing", "stout smearing (--smearing)"),
    ("theta_T", "theta_X", "theta_Y", "theta_Z"): (None, "twisted boundaries"),
    ("SF_zf", "SF_ds", "SF_sign", "SF_ct", "SF_background"): (
        None,
        "Schrödinger-functional boundaries",
    ),
}
# Keys that HiRep's HMC program lacks, but that would be physics in a code that reads them: the
# value that leaves the theory alone, and what any other asks for.
_OTHER_THEORIES = {
    r"anisotropy|xi0?": (1, "anisotropy"),
    r"chem\w*|mu_?[bqi]": (0, "a chemical potential"),
    r"n?hyp\w*": (0, "nHYP smearing"),
    r"mu_?(delta|sigma|bar)|eps(ilon)?_?bar": (0, "a non-degenerate twisted doublet"),
}
# The plain keys, by the pass in which HiRep reads them.
_PASSES: tuple[dict[str, type], ...] = (
    dict.fromkeys([*_EXTENTS, "NP_T", "NP_X", "NP_Y", "NP_Z", "N_REP"], float),
    dict.fromkeys(["rlx_level", "rlx_seed", "seed"], float),
    dict.fromkeys(["tlen", *(key for keys in _OTHER_BUILDS for key in keys)], float),
    dict.fromkeys(["run name", "gauge start", "last conf", "conf dir"], str)
    | dict.fromkeys(["save freq", "meas freq"], float),
)


def translate(
    text: str, folder: Path, stated: dict[str, Any], mkflags: str | None = None
) -> Translation:
    """The settings of an input that lies in `folder`.

    `stated` has choices of `HirepBuild`, and `mkflags` is the text of HiRep's file of that name.
    """
    source = HirepInput(text)
    for pass_keys in _PASSES:
        source.read(pass_keys)
    _refuse_other_theories(source)
    plain, monomials, integrators = source.plain, source.monomials, source.integrators
    if not monomials and not integrators:
        monomials, integrators = old_blocks(source)
    gauge, fermions = _sorted_monomials(monomials)
    build, known = settle_build(source, stated, mkflags, bool(fermions))
    operator = _operator(plain, build) if fermions else {}
    species = find_species(fermions, build, operator.get("csw", 0), source.warnings)
    keys = _gauge_action(gauge) | {
        "lattice.extents": [plain.whole(key) for key in _EXTENTS],
        "lattice.group": build.group,
        "action.even_odd": build.even_odd,
        "action.time_boundary": build.time_boundary,
        "fermions": [one.table | operator for one in species],
    }
    levels = term_levels(from_dict(keys).action, species, gauge.whole("level"))
    keys |= _integrator(integrators, monomials)
    keys |= {"integrator.levels": levels, "integrator.tau": plain.real("tlen")}
    keys |= _solver(fermions, source.warnings) | _run(plain, folder)
    return Translation(from_dict(keys), source.ignored(), source.warnings + _doubts(plain, known))


def _refuse_other_theories(source: HirepInput) -> None:
    in_blocks = [pair for monomial in source.monomials for pair in monomial.entries.items()]
    for key, (value, line) in [*source.apparent_entries().items(), *in_blocks]:
        for pattern, (neutral, physics) in _OTHER_THEORIES.items():
            is_neutral = re.fullmatch(rf"{neutral}(\.0*)?|false", value)
            if re.fullmatch(pattern, key.lower()) and not is_neutral:
                raise InputError(f"line {line}: {key} = {value[:40]}: {physics} is not supported")


def _sorted_monomials(monomials: list[Section]) -> tuple[Section, list[Section]]:
    """The gauge monomial, and the others."""
    for monomial in monomials:
        if (kind := monomial.text("type")) not in (*_GAUGE_TYPES, *FERMION_TYPES):
            raise InputError(
                f"{monomial} is of type {kind[:40]}, which is not supported; only "
                f"{', '.join(_GAUGE_TYPES + FERMION_TYPES)} are"
            )
    gauge = [monomial for monomial in monomials if monomial.text("type") in _GAUGE_TYPES]
    if len(gauge) != 1:
        raise InputError(f"it has {len(gauge)} monomials of type gauge or lw_gauge, and needs one")
    return gauge[0], [monomial for monomial in monomials if monomial is not gauge[0]]


def _gauge_action(gauge: Section) -> dict[str, Any]:
    c0 = gauge.real("c0") if gauge.text("type") == "lw_gauge" else 1.0
    return {"action.beta": gauge.real("beta"), "action.c1": rectangle_weight(c0)}


def _operator(plain: Section, build: HirepBuild) -> dict[str, Any]:
    """The keys that all species share."""
    keys: dict[str, Any] = {"representation": build.representation}
    if build.clover != "none" and (csw := plain.real("csw")):
        keys |= {"csw": csw, "clover": build.clover}
    if build.smearing == "fixed":
        keys["stout"] = {"rho": 1.0, "steps": 1}
    if build.smearing == "input":
        rho, rho_t = plain.real("rho_s"), plain.real("rho_t")
        if rho != rho_t:
            raise InputError(f"rho_s = {rho} and rho_t = {rho_t}: anisotropy is not supported")
        if rho:
            keys["stout"] = {"rho": rho, "steps": 1}
    return keys


def _doubts(plain: Section, known: set[str]) -> list[str]:
    """A warning for the keys that would be physics in another build than we assumed."""
    warnings = []
    for keys, (choice, physics) in _OTHER_BUILDS.items():
        stated = {key: plain.entries[key].value for key in keys if key in plain.entries}
        active = [key for key, value in stated.items() if not re.fullmatch(r"[-+]?[0.]*", value)]
        if active and choice not in known:
            warnings.append(
                f"the run file ignores {', '.join(active)}. If your HiRep is built with {physics}, "
                "the run file describes another theory"
            )
    return warnings


def _solver(fermions: list[Section], warnings: list[str]) -> dict[str, Any]:
    if not fermions:
        return {}
    tolerances = {term.real("force_prec") for term in fermions}
    # The mt_prec of rhmc is the error of its rational function, and says nothing of the solver.
    tolerances |= {
        SolverSettings.tolerance if term.text("type") == RHMC else term.real("mt_prec")
        for term in fermions
    }
    if len(tolerances) > 1:
        warnings.append(f"mt_prec and force_prec vary, so all solves get {min(tolerances):g}")
    history = max(term.whole("mre_past", "0") for term in fermions)
    return {"solver.tolerance": min(tolerances), "solver.history": min(history, MAX_HISTORY)}


def _integrator(blocks: list[Section], monomials: list[Section]) -> dict[str, Any]:
    blocks = sorted(blocks, key=lambda block: block.whole("level"))
    levels = [block.whole("level") for block in blocks]
    if not blocks or levels != list(range(len(blocks))):
        raise InputError(
            f"its integrator blocks have the levels {levels}; number them 0, 1, 2, ..."
        )
    for monomial in monomials:
        if (level := monomial.whole("level")) not in levels:
            raise InputError(f"{monomial} has level = {level}, for which there is no integrator")
    for level, block in enumerate(blocks):
        if (kind := block.text("type")) not in SCHEMES:
            raise InputError(f"{block} is of type {kind}; only {', '.join(SCHEMES)} are supported")
        if all(monomial.whole("level") != level for monomial in monomials):
            raise InputError(f"{block} has level = {level}, but no monomial is on that level")
    return {
        "integrator.steps": [block.whole("steps") for block in blocks],
        "integrator.scheme": [SCHEMES[block.text("type")] for block in blocks],
        "integrator.alpha": MINIMUM_NORM_ALPHA,
    }


def _run(plain: Section, folder: Path) -> dict[str, Any]:
    start, done = plain.text("gauge start", "random"), 0
    if start.lower() in ("random", "unit"):
        start = "hot" if start.lower() == "random" else "cold"
    else:
        numbered = re.search(r"n([0-9]{1,9})$", start)
        done = int(numbered[1]) if numbered else 0
        start = os.path.realpath(folder / plain.text("conf dir", ".") / start)
    count = plain.whole("last conf")
    is_total = not plain.text("last conf").startswith("+")
    # Before 2015 the seed's key was `seed`. What the input leaves out has the run file's default.
    seed = "rlx_seed" if "rlx_seed" in plain.entries else "seed"
    optional = {"run.seed": seed, "run.save_every": "save freq"}
    return {ours: plain.whole(key) for ours, key in optional.items() if key in plain.entries} | {
        "run.trajectories": max(count - done, 0) if is_total else count,
        "run.start": start,
        "run.output": f"runs/{plain.text('run name', 'run')}",
        "run.save_format": "hirep",
    }
