"""A recommendation in Grid's conventions. Serial."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from lattice_mpi.interop.grid.actions import FERMION_ACTIONS
from lattice_mpi.interop.grid.chains import LENGTH, is_from_grid
from lattice_mpi.interop.grid.dynamics import INTEGRATORS
from lattice_mpi.settings.writer import format_value
from lattice_mpi.theory.groups import Group
from lattice_mpi.theory.species import Species
from lattice_mpi.theory.terms import DETERMINANT, RATIO, RATIONAL, TermDescription
from lattice_mpi.tuning.data.chain import Chain
from lattice_mpi.tuning.data.theory import Theory, with_splitting

# How the name of an operator's template argument shows the representation.
IMPLEMENTATIONS = {
    "fundamental": "",
    "adjoint": "Adj",
    "symmetric": "TwoIndexSymmetric",
    "antisymmetric": "TwoIndexAntiSymmetric",
}


def grid_parameters(
    result: dict[str, Any], theory: Theory, chains: Sequence[Chain]
) -> dict[str, Any]:
    """The key `grid` of a result. Without a log, trajL is for Grid's default, CPS_MD_TIME."""
    stated = zip(theory.with_species(mass=result["mass"]).fermions, result["fermions"], strict=True)
    theory = replace(theory, fermions=tuple(with_splitting(*pair) for pair in stated))
    units = [x.columns[LENGTH][-1] / x.theory.tau for x in chains if is_from_grid(x)] or [1.0]
    paired = next((x for x in (theory.species, *theory.fermions) if x and x.pairs), None)
    placed = [
        (action, level)
        for term, level in zip(theory.action.descriptions, result["levels"], strict=True)
        for action in _actions(theory, term)
    ]
    outer, *inner = result["steps"]
    return {
        "integrator": INTEGRATORS[result["scheme"][0]],
        "trajL": round(float(units[-1] * result["tau"]), 12),
        # Grid nests as we do: a multiplier counts the steps between two kicks of the level above.
        "MDsteps": outer,
        "multipliers": [1, *inner],
        "masses": _masses(paired) if paired else [],
        "actions": [action for action, _ in placed],
        "levels": [level for _, level in placed],
        "fermions": [_operator(theory, species) for species in theory.fermions],
    }


def grid_text(parameters: dict[str, Any]) -> str:
    """The same as TOML, with a table for each species and for each of Grid's ActionLevels."""
    keys = ("integrator", "trajL", "MDsteps", "masses")
    lines = [f"{key} = {format_value(parameters[key])}" for key in keys]
    for table in parameters["fermions"]:
        lines += ["", "[[fermions]]", *(f"{key} = {format_value(x)}" for key, x in table.items())]
    placed = list(zip(parameters["actions"], parameters["levels"], strict=True))
    for level, multiplier in enumerate(parameters["multipliers"]):
        actions = format_value([action for action, own in placed if own == level])
        lines += ["", "[[level]]", f"multiplier = {multiplier}", f"actions = {actions}"]
    return "\n".join(lines) + "\n"


def _masses(species: Species) -> list[float]:
    return [round(species.mass + mu, 12) for mu in (0.0, *species.mu)]


def _operator(theory: Theory, species: Species) -> dict[str, Any]:
    """All that a species' operators need. Left alone, Grid's are periodic and unsmeared."""
    prefix = "Sp" if Group.named(theory.group).family == "Sp" else ""
    implementation = f"{prefix}Wilson{IMPLEMENTATIONS[species.representation]}ImplD"
    table = {
        "operator": f"{'WilsonClover' if species.csw else 'WilsonFermion'}<{implementation}>",
        "masses": _masses(species),
        "boundary_phases": [1, 1, 1, theory.time_boundary.fermion_phase],
        "is_smeared": species.stout is not None,
    }
    table |= {"rho": species.stout.rho, "Nsmear": species.stout.steps} if species.stout else {}
    return table | ({"csw_r": species.csw, "csw_t": species.csw} if species.csw else {})


def _actions(theory: Theory, term: TermDescription) -> list[str]:
    """Grid's actions for one of our terms, of which each pair of flavours has its own."""
    if term.species is None:
        return ["PlaqPlusRectangleAction" if theory.c1 else "WilsonGaugeAction"]
    species = theory.fermions[term.species]
    masses = _masses(species)
    if term.kind == RATIO:
        light = term.free[-1].index
        inside = f"det({masses[light]}) / det({masses[light + 1]})"
    else:
        inside = f"det({masses[-1 if term.kind == DETERMINANT else 0]})"
    owner = f" of fermions {term.species + 1}" * (len(theory.fermions) > 1)
    copies = 1 if term.kind == RATIONAL else species.pairs
    return [f"{FERMION_ACTIONS[term.kind, theory.even_odd]} {inside}{owner}"] * copies
