"""Translate the input of openQCD's qcd1, qcd2, ym1 or ym2. Unknown physics is refused."""

import math
from collections.abc import Sequence
from typing import Any

from lattice_mpi.errors import InputError
from lattice_mpi.interop.openqcd.actions import GAUGE, Placed, fermion_keys
from lattice_mpi.interop.openqcd.syntax import OpenqcdInput
from lattice_mpi.interop.sections import Section
from lattice_mpi.interop.splitting import ImportedSpecies, rounded
from lattice_mpi.interop.translation import (
    Level,
    Translation,
    own_solver,
    rectangle_weight,
    su3_settings,
)
from lattice_mpi.settings.model import Scheme
from lattice_mpi.theory.boundary import TimeBoundary

# Our τ over openQCD's. Its momenta have variance 1 in our basis of generators, and ours have 2.
TIME_UNIT = 1 / math.sqrt(2)

_SCHEMES: dict[str, Scheme] = {"LPFR": "leapfrog", "OMF2": "omelyan", "OMF4": "omf4"}
_BOUNDARIES = {0: TimeBoundary.OPEN, 3: TimeBoundary.ANTIPERIODIC}
_REFUSED_BOUNDARIES = {1: "Schrödinger-functional", 2: "open-SF (Schrödinger-functional)"}
_CLOVERS = {0: "standard", 1: "exponential"}
_HMC, _SMD = "HMC parameters", "SMD parameters"
_SMD_TRAJECTORY = 2.0  # in openQCD's units: the length in CLS's HMC runs (arXiv:1411.3982)


def translate(text: str, extents: Sequence[int] | None) -> Translation:
    """The settings of an input, for a program that was compiled for these extents."""
    source = OpenqcdInput(text)
    if _HMC in source and _SMD in source:
        raise InputError(f"it has both [{_HMC}] and [{_SMD}]; remove the one that is not used")
    lattice, boundary = source["Lattice parameters"], source["Boundary conditions"]
    keys = _boundary(boundary) | {
        "action.beta": lattice.real("beta"),
        "action.c1": rectangle_weight(lattice.real("c0")),
    }
    species: list[ImportedSpecies] = []
    if "MD integrator" in source and not {"kappa", "csw"} & lattice.entries.keys():  # ym1 and ym2
        algorithm = source[_SMD if _SMD in source else "Trajectory length"]
        levels, gauge_level = [_level(source["MD integrator"])], 0
    else:
        algorithm = source[_SMD if _SMD in source else _HMC]
        levels, gauge_level, fermions = _hierarchy(source, algorithm)
        if fermions:
            operator = _operator(source, keys)
            species, keys["action.even_odd"] = fermion_keys(source, algorithm, fermions, operator)
            keys["action.theta"] = _theta(source)
            keys |= own_solver(_force_tolerance(source, algorithm), source.warnings)
    cycles, tau = _trajectory(source, algorithm)
    levels[0] = levels[0]._replace(steps=cycles * levels[0].steps)
    keys |= _run(source, cycles)
    if extents is None:
        raise InputError(
            "openQCD fixes the lattice when it is compiled, so its input does not state it; give "
            "--extents T,X,Y,Z, with the N0 to N3 of its log"
        )
    keys["lattice.extents"] = extents
    settings = su3_settings(keys, species, levels, gauge_level, TIME_UNIT * tau)
    return Translation(settings, source.ignored(), source.warnings)


def _boundary(section: Section) -> dict[str, Any]:
    if (kind := section.whole("type")) in _REFUSED_BOUNDARIES:
        raise section.fault("type", f"{_REFUSED_BOUNDARIES[kind]} boundaries are not supported")
    if kind not in _BOUNDARIES:
        raise section.fault("type", "openQCD 2.4 has the types 0 to 3")
    is_open = _BOUNDARIES[kind] is TimeBoundary.OPEN
    c_g = section.real("cG") if is_open else 1.0
    return {"action.time_boundary": _BOUNDARIES[kind], "action.c_g": c_g}


def _theta(source: OpenqcdInput) -> list[float]:
    section = source["Boundary conditions"]
    if "theta" not in section.entries:
        source.warnings.append("it has no theta, so space is periodic, as in early versions")
        return [0.0] * 3
    return [math.fmod(angle, math.tau) for angle in section.reals("theta", 3)]


def _operator(source: OpenqcdInput, keys: dict[str, Any]) -> dict[str, Any]:
    """The keys that all species share."""
    lattice = source["Lattice parameters"]
    if (form := lattice.whole("isw", "0")) not in _CLOVERS:
        raise lattice.fault("isw", "must be 0 or 1")
    operator: dict[str, Any] = {}
    if csw := lattice.real("csw"):
        operator = {"csw": csw, "clover": _CLOVERS[form]}
        if "isw" not in lattice.entries:
            source.warnings.append("it has no isw, so the clover term is the standard one")
    if keys["action.time_boundary"] is TimeBoundary.OPEN:
        operator["c_f"] = source["Boundary conditions"].real("cF")
    return operator


def _hierarchy(source: OpenqcdInput, algorithm: Section) -> tuple[list[Level], int, Placed]:
    """The levels, outermost first, that of the gauge action, and the fermion actions."""
    if (depth := algorithm.whole("nlv")) < 1:
        raise algorithm.fault("nlv", "must be at least 1")
    sections = [source[f"Level {number}"] for number in range(depth)][::-1]
    forces = [
        (x, level) for level, section in enumerate(sections) for x in section.wholes("forces")
    ]
    actions, integrated = algorithm.wholes("actions"), sorted(number for number, _ in forces)
    if integrated != sorted(actions) or len(set(actions)) < len(actions):
        listed = " ".join(map(str, integrated))[:60]
        cause = f"the levels have the forces {listed}; each action must be once in both lists"
        raise algorithm.fault("actions", cause)
    placed = [(source[f"Action {number}"], level) for number, level in sorted(forces)]
    gauge = [level for action, level in placed if action.text("action") == GAUGE]
    if len(gauge) != 1:
        raise algorithm.fault("actions", f"it has {len(gauge)} actions {GAUGE}, and needs one")
    fermions = [(action, level) for action, level in placed if action.text("action") != GAUGE]
    fields = [action.whole("ipf") for action, _ in fermions]
    for (action, _), field in zip(fermions, fields, strict=True):
        if fields.count(field) > 1:
            raise action.fault(
                "ipf", "two actions share this pseudofermion, which is not supported"
            )
    return [_level(section) for section in sections], gauge[0], fermions


def _level(section: Section) -> Level:
    if (name := section.text("integrator")) not in _SCHEMES:
        raise section.fault("integrator", f"must be one of {', '.join(_SCHEMES)}")
    level = Level(_SCHEMES[name], section.whole("nstep"))
    return level._replace(alpha=section.real("lambda")) if level.scheme == "omelyan" else level


def _force_tolerance(source: OpenqcdInput, algorithm: Section) -> float:
    """The tightest of them. openQCD's `res` is not squared."""
    actions = algorithm.wholes("actions")
    fermions = [x for x in actions if source[f"Action {x}"].text("action") != GAUGE]
    solvers = [source[f"Solver {source[f'Force {x}'].whole('isp')}"] for x in fermions]
    residue = min(solver.real("res") for solver in solvers)
    return rounded(residue * residue)


def _trajectory(source: OpenqcdInput, algorithm: Section) -> tuple[int, float]:
    """How many of openQCD's updates make one trajectory, and its length in openQCD's units."""
    if _SMD not in source:
        return 1, algorithm.real("tau")
    if not algorithm.whole("iacc"):
        raise algorithm.fault(
            "iacc", "SMD without the accept-reject step is inexact, and is not supported; use 1"
        )
    if (step := algorithm.real("eps")) < 1e-3:  # or the steps would pass `integrator.steps`'s limit
        raise algorithm.fault("eps", "must be at least 0.001")
    cycles = max(1, round(_SMD_TRAJECTORY / step))
    source.warnings.append(
        f"HMC replaces SMD, with the same ensemble and step sizes; a trajectory is {cycles} cycles"
    )
    return cycles, cycles * step


def _run(source: OpenqcdInput, cycles: int) -> dict[str, Any]:
    if _SMD in source:
        schedule, words = source["Update cycles"], ("ntot", "nth", "dncnfg")
    else:
        schedule, words = source["MD trajectories"], ("ntr", "nth", "dtr_cnfg")
    total, early, every = (math.ceil(schedule.whole(word) / cycles) for word in words)
    source.warnings.append(
        "openQCD names its first configuration on the command line; set run.start to use one"
    )
    return {
        "run.trajectories": total,
        "run.thermalise": early or None,  # 0 is for a thermalised start, which this run lacks
        "run.save_every": every,
        "run.save_format": "openqcd",
        "run.seed": source["Random number generator"].whole("seed"),
        "run.output": f"runs/{source['Run name'].text('name')}",
    }
