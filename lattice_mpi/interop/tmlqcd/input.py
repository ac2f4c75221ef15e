"""Translate the input of tmLQCD's hmc_tm. Unknown physics is refused. The defaults are tmLQCD's."""

import math
import os
from pathlib import Path
from typing import Any

from lattice_mpi.errors import InputError
from lattice_mpi.interop.sections import Section
from lattice_mpi.interop.tmlqcd.monomials import find_species
from lattice_mpi.interop.tmlqcd.syntax import GAUGE, TmlqcdInput, switch
from lattice_mpi.interop.translation import Level, Translation, own_solver, su3_settings, unknown
from lattice_mpi.settings.model import PAPER_ALPHA, Scheme
from lattice_mpi.theory.action import GAUGE_ACTIONS
from lattice_mpi.theory.boundary import TimeBoundary

# Our τ over tmLQCD's. Its momenta p_a λ_a have variance 1, which is 4 with our generators λ_a/2,
# and ours have 2.
TIME_UNIT = math.sqrt(2)

_SCHEMES: dict[str, Scheme] = {
    "LEAPFROG": "leapfrog",
    "2MN": "omelyan",
    "2MNPOSITION": "omelyan",
    "2MNFG": "force-gradient",
    "OMF4": "omf4",
}
# tmLQCD's tlsym has nine digits of -1/12, which no ensemble can tell from all of them.
_GAUGE_TYPES = {"wilson": "wilson", "tlsym": "symanzik", "iwasaki": "iwasaki", "dbw2": "dbw2"}
_MOST_TIMESCALES = 10  # a key has one digit for its timescale
_TYPED_SIXTH = 1e-4  # the relative error of a 1/6 that is typed with five digits


def translate(text: str, folder: Path) -> Translation:
    """The settings of an input that lies in `folder`."""
    source = TmlqcdInput(text)
    plain, integrator = source.plain, source.integrator
    if switch(plain, "Bc"):
        raise plain.fault("Bc", "Schrödinger-functional boundaries are not supported")
    if switch(plain, "UseStoutSmearing"):
        raise plain.fault("UseStoutSmearing", "tmLQCD's smearing is not supported")
    levels = _levels(integrator, source.warnings)
    placed = [(kind, x, _level_of(x, len(levels))) for kind, x in source.monomials]
    gauge = [(monomial, level) for kind, monomial, level in placed if kind == GAUGE]
    if len(gauge) != 1:
        raise InputError(f"it has {len(gauge)} monomials of type {GAUGE}, and needs one")
    fermions = [entry for entry in placed if entry[0] != GAUGE]
    even_odd, side = switch(plain, "UseEvenOdd", "yes"), plain.whole("L", "4")
    extents = [plain.whole("T", "4"), *(plain.whole(f"L{x}", "0") or side for x in "XYZ")]
    keys = {"lattice.extents": extents, "action.even_odd": even_odd}
    keys |= _gauge_action(gauge[0][0], source.warnings) | _run(source, folder)
    if fermions:
        tolerance = min(monomial.real("ForcePrecision", "1e-7") for _, monomial, _ in fermions)
        keys |= _boundaries(plain) | own_solver(tolerance, source.warnings)
    species = find_species(source, fermions, even_odd)
    tau = TIME_UNIT * integrator.real("Tau", "1")
    settings = su3_settings(keys, species, levels, gauge[0][1], tau)
    return Translation(settings, source.ignored(), source.warnings)


def _levels(integrator: Section, notes: list[str]) -> list[Level]:
    """Outermost first. tmLQCD's timescale 0 is the innermost."""
    if not 0 < (depth := integrator.whole("NumberOfTimescales")) <= _MOST_TIMESCALES:
        raise integrator.fault("NumberOfTimescales", f"must be from 1 to {_MOST_TIMESCALES}")
    levels = []
    for scale in reversed(range(depth)):
        if (name := integrator.text(f"Type{scale}", "2MN").upper()) not in _SCHEMES:
            raise integrator.fault(f"Type{scale}", f"must be one of {', '.join(_SCHEMES)}")
        level = Level(_SCHEMES[name], integrator.whole(f"IntegrationSteps{scale}"))
        alpha = integrator.real(f"Lambda{scale}", "0.1938") if "2MN" in name else PAPER_ALPHA
        if name == "2MNPOSITION":
            notes.append(f"on timescale {scale}, 2MN replaces 2MNPOSITION")
        if name == "2MNFG" and not math.isclose(alpha, PAPER_ALPHA, rel_tol=_TYPED_SIXTH):
            notes.append(f"on timescale {scale}, 2MNFG gets lambda = 1/6 in place of {alpha:g}")
        levels.append(level._replace(alpha=alpha) if level.scheme == "omelyan" else level)
    return levels


def _level_of(monomial: Section, depth: int) -> int:
    if not 0 <= (scale := monomial.whole("Timescale", "1")) < depth:
        raise monomial.fault(
            "Timescale",
            f"the integrator has no timescale {scale}, so tmLQCD would leave this monomial out of "
            "the action; remove it, or give it a timescale",
        )
    return depth - 1 - scale


def _gauge_action(gauge: Section, notes: list[str]) -> dict[str, Any]:
    if gauge.real("Lambda", "0"):
        raise gauge.fault("Lambda", "tmLQCD's anisotropy of the plaquettes is not supported")
    c1, has_rectangles = 0.0, False
    for key, (value, line) in gauge.entries.items():  # each acts on what the earlier ones left
        if key == "Type" and gauge.text(key).lower() != "user":
            if value.lower() not in _GAUGE_TYPES:
                raise unknown(value, line, "a gauge action of tmLQCD", [*_GAUGE_TYPES, "user"])
            c1 = GAUGE_ACTIONS[_GAUGE_TYPES[value.lower()]]
            has_rectangles = bool(c1)
        elif key == "RectangleCoefficient":
            c1 = gauge.real(key)
        elif key == "UseRectangleStaples":
            has_rectangles = switch(gauge, key)
            c1 = c1 if has_rectangles else 0.0
    c1 = c1 if has_rectangles else 0.0
    if "RectangleCoefficient" in gauge.entries and gauge.real("RectangleCoefficient") != c1:
        notes.append(f"as in tmLQCD, the other keys of {gauge} replace its c1 by {c1:g}")
    return {"action.beta": gauge.real("Beta", "6"), "action.c1": c1}


def _boundaries(plain: Section) -> dict[str, Any]:
    """The angles are in units of π, and tmLQCD spreads their phases over all links."""
    time, *space = (math.fmod(plain.real(f"Theta{x}", "0"), 2) for x in "TXYZ")
    if time % 1:
        raise plain.fault("ThetaT", "a phase in time other than ±1 is not supported; use 0 or 1")
    return {
        "action.time_boundary": TimeBoundary.ANTIPERIODIC if time else TimeBoundary.PERIODIC,
        "action.theta": [math.pi * angle for angle in space],
    }


def _run(source: TmlqcdInput, folder: Path) -> dict[str, Any]:
    plain = source.plain
    start = plain.text("StartCondition", "cold").lower()
    if start in ("restart", "continue"):
        start = os.path.realpath(folder / plain.text("GaugeConfigInputFile", "conf"))
        if plain.text("InitialStoreCounter", "0").lower() == "readin":
            source.warnings.append(
                "tmLQCD would start from the configuration that its file nstore_counter names; "
                "check run.start"
            )
    elif start not in ("hot", "cold"):
        raise plain.fault("StartCondition", "must be hot, cold, restart or continue")
    # tmLQCD accepts these trajectories without the Metropolis step.
    early = plain.whole("ThermalisationSweeps", "0") or None
    optional = {"run.seed": "Seed", "run.save_every": "NSave"}
    return {ours: plain.whole(key) for ours, key in optional.items() if key in plain.entries} | {
        "run.trajectories": plain.whole("Measurements", "1"),
        "run.thermalise": early,
        "run.forced_accepts": early,
        "run.start": start,
        "run.output": "runs/tmlqcd",
        "run.save_format": "ildg",
    }
