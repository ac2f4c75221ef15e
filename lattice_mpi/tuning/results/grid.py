"""A recommendation in Grid's conventions. Serial."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

from lattice_mpi.settings.writer import format_value
from lattice_mpi.theory.terms import DETERMINANT, GAUGE, RATIO
from lattice_mpi.tuning.data.chain import Chain
from lattice_mpi.tuning.data.grid.actions import FERMION_ACTIONS
from lattice_mpi.tuning.data.grid.chains import LENGTH, is_from_grid
from lattice_mpi.tuning.data.grid.dynamics import INTEGRATORS
from lattice_mpi.tuning.data.theory import Theory, with_splitting


def grid_parameters(
    result: dict[str, Any], theory: Theory, chains: Sequence[Chain]
) -> dict[str, Any]:
    """The key `grid` of a result. Without a log, trajL is for Grid's default, CPS_MD_TIME."""
    stated = zip(theory.with_species(mass=result["mass"]).fermions, result["fermions"], strict=True)
    theory = replace(theory, fermions=tuple(with_splitting(*pair) for pair in stated))
    units = [x.columns[LENGTH][-1] / x.theory.tau for x in chains if is_from_grid(x)] or [1.0]
    paired = next((species for species in theory.fermions if species.pairs), None)
    masses = [round(paired.mass + mu, 12) for mu in (0.0, *paired.mu)] if paired else []
    outer, *inner = result["steps"]
    return {
        "integrator": INTEGRATORS[result["scheme"][0]],
        "trajL": round(float(units[-1] * result["tau"]), 12),
        # Grid nests as we do: a multiplier counts the steps between two kicks of the level above.
        "MDsteps": outer,
        "multipliers": [1, *inner],
        "masses": masses,
        "actions": _actions(theory, masses),
        "levels": list(result["levels"]),
    }


def grid_text(parameters: dict[str, Any]) -> str:
    """The same as TOML, with a table for each of Grid's ActionLevels."""
    keys = ("integrator", "trajL", "MDsteps", "masses")
    lines = [f"{key} = {format_value(parameters[key])}" for key in keys]
    placed = list(zip(parameters["actions"], parameters["levels"], strict=True))
    for level, multiplier in enumerate(parameters["multipliers"]):
        actions = format_value([action for action, own in placed if own == level])
        lines += ["", "[[level]]", f"multiplier = {multiplier}", f"actions = {actions}"]
    return "\n".join(lines) + "\n"


def _actions(theory: Theory, masses: list[float]) -> list[str]:
    ratios, names = pairwise(masses), []
    for term in theory.action.descriptions:
        if term.kind == GAUGE:
            names.append("PlaqPlusRectangleAction" if theory.c1 else "WilsonGaugeAction")
            continue
        if term.kind == RATIO:
            inside = "det({}) / det({})".format(*next(ratios))
        else:
            own = theory.fermions[term.species or 0].mass
            inside = f"det({masses[-1] if term.kind == DETERMINANT else own})"
        names.append(f"{FERMION_ACTIONS[term.kind, theory.even_odd]} {inside}")
    return names
