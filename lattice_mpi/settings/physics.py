"""The action to and from the tables `[action]` and `[[fermions]]`."""

import dataclasses
from itertools import pairwise
from typing import Any

from lattice_mpi.errors import InputError
from lattice_mpi.settings.keys import SHORTHAND
from lattice_mpi.settings.values import plain
from lattice_mpi.theory.action import GAUGE_ACTIONS, Action
from lattice_mpi.theory.groups import Group
from lattice_mpi.theory.rational import RationalOptions
from lattice_mpi.theory.representations import Representation
from lattice_mpi.theory.species import Species, mass_of_kappa

Table = dict[str, Any]

_SHORTHAND_WORDS = [key.removeprefix("action.") for key in SHORTHAND]


def read_action(stated: Table, tables: list[Table], group: Group) -> Action:
    """The action of a parsed `[action]` and its `[[fermions]]` tables."""
    stated = dict(stated)
    shorthand = {word: stated.pop(word) for word in _SHORTHAND_WORDS if word in stated}
    if shorthand and tables:
        raise InputError(
            f"action.{next(iter(shorthand))}: is shorthand for one [[fermions]] table, and there "
            "are such tables too; move it into one"
        )
    if shorthand.get("mu") and "mass" not in shorthand:
        raise InputError("action.mu: needs action.mass; for pure gauge theory, leave out both keys")
    named = {f"fermions.{number}": table for number, table in enumerate(tables, start=1)}
    if "mass" in shorthand:
        named = {"action": shorthand}
    if "gauge" in stated:
        if "c1" in stated:
            raise InputError("action.c1: says what action.gauge says; give one of them")
        stated["c1"] = GAUGE_ACTIONS[stated.pop("gauge")]
    terms = tuple((name, tuple(given.items())) for name, given in stated.pop("terms", {}).items())
    fermions = tuple(_read_species(name, table, group) for name, table in named.items())
    return Action(**stated, fermions=fermions, terms=terms)


def _read_species(name: str, stated: Table, group: Group) -> Species:
    stated = dict(stated)
    if "kappa" in stated:
        if "mass" in stated:
            raise InputError(f"{name}.kappa: says what {name}.mass says; give one of them")
        stated["mass"] = mass_of_kappa(stated.pop("kappa"))
    if "mass" not in stated:
        raise InputError(f"{name}.mass: is missing; add mass = … or kappa = … under [[fermions]]")
    species = Species(**stated)
    if fault := _fault(species, Representation(group, species.representation)):
        raise InputError(f"{name}.{fault}")
    return species


def _fault(species: Species, representation: Representation) -> str | None:
    """A key of the species, and what is wrong with it."""
    flavours = species.flavours
    if any(lighter >= heavier for lighter, heavier in pairwise(species.mu)):
        return f"mu: must rise from first to last, not {list(species.mu)}"
    if flavours == 0:
        return "flavours: is 0; for pure gauge theory, leave out the mass and any [[fermions]]"
    if representation.dimension == 1:
        return (
            "representation: the antisymmetric of SU2 is the singlet, which does not couple to "
            "the links, and is not supported"
        )
    if flavours % 1 and not representation.is_real:
        return (
            f"flavours: {flavours} has a half, which needs a real representation, and the "
            f"{representation.name} of {representation.group.name} is not real"
        )
    if species.mu and not species.pairs:
        return f"mu: Hasenbusch masses need a pair of flavours, and there are {flavours}"
    if species.twisted_mass and species.unpaired_flavours:
        return f"twisted_mass: belongs to degenerate doublets, so flavours cannot be {flavours}"
    if species.rational != RationalOptions() and not species.unpaired_flavours:
        return f"rational: {flavours} flavours are all in pairs, and need no rational function"
    if species.clover != Species.clover and not species.csw:
        return f'clover: "{species.clover}" has no effect without csw; give that too'
    return None


def fits_shorthand(action: Action) -> bool:
    """Whether `[action]` alone can state the fermions."""
    return len(action.fermions) < 2 and all(
        species_table(species).keys() <= set(_SHORTHAND_WORDS) for species in action.fermions
    )


def action_tables(action: Action, shorthand: bool) -> dict[str, Any]:
    """The tables that state an action. With `shorthand`, which must fit, there is only one."""
    table: Table = {"beta": action.beta}
    if action.c1:
        table |= {"gauge": action.gauge} if action.gauge else {"c1": action.c1}
    if shorthand:
        shortened = {word: plain(getattr(action, word)) for word in _SHORTHAND_WORDS}
        table |= {word: value for word, value in shortened.items() if value is not None}
    table |= {"even_odd": action.even_odd, "time_boundary": action.time_boundary}
    if action.terms:
        table["terms"] = {name: dict(parameters) for name, parameters in action.terms}
    if shorthand:
        return {"action": table}
    return {"action": table, "fermions": list(map(species_table, action.fermions))}


def species_table(species: Species) -> Table:
    """The keys of the shorthand, and those of the others that are not at their defaults."""
    usual = Species(species.mass)
    return {
        word: plain(getattr(species, word))
        for word in (field.name for field in dataclasses.fields(species))
        if word in _SHORTHAND_WORDS or getattr(species, word) != getattr(usual, word)
    }
