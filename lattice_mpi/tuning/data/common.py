"""What the chains of one fit must have in common. Serial."""

from dataclasses import fields, replace
from typing import Any

from lattice_mpi.errors import InputError
from lattice_mpi.settings.physics import species_table
from lattice_mpi.tuning.data.chain import Chain
from lattice_mpi.tuning.data.theory import Theory, first_with_pairs, species_place


def choose_species(chains: list[Chain], number: int | None) -> list[Chain]:
    """Mark the species to tune: the one of this number, or else the one whose masses differ."""
    fermions = chains[0].theory.fermions
    if number is not None:
        place = species_place(number, fermions)
    else:
        columns = zip(*(chain.theory.fermions for chain in chains), strict=False)
        varying = (
            i for i, all_its in enumerate(columns) if len({(x.mass, x.mu) for x in all_its}) > 1
        )
        probed = (chain.theory.tuned for chain in chains if chain.is_probe)
        place = next(probed, next(varying, first_with_pairs(fermions)))
    return [replace(chain, theory=replace(chain.theory, tuned=place)) for chain in chains]


def common_theory(chains: list[Chain]) -> Theory:
    """The theory of all the chains, whose tuned species has the last one's masses.

    An InputError if they differ in anything else.
    """
    if len({bool(chain.theory.fermions) for chain in chains}) > 1:
        raise InputError("the data mix pure gauge theory and fermions; tune each by itself")
    stated = [(chain.name, _fixed_values(chain.theory)) for chain in chains]
    shared: dict[str, Any] = {}
    for key in dict.fromkeys(key for _, values in stated for key in values):
        found = {str(values.get(key, "the default")): name for name, values in stated}
        found.pop("None", None)
        if len(found) > 1:
            listed = " and ".join(f"{value} in {name}" for value, name in found.items())
            raise InputError(f"the data mix different {key}: {listed}; tune each by itself")
    for key in ("extents", "beta"):
        shared[key] = next(filter(None, (values[key] for _, values in stated)), None)
    return replace(chains[-1].theory, **shared)


def _fixed_values(theory: Theory) -> dict[str, Any]:
    """What must not change within a fit, by the name that an error gives it."""
    values = {field.name: getattr(theory, field.name) for field in fields(theory)}
    values |= {"fermions": len(theory.fermions)}
    if not any(parameters for _, parameters in theory.terms):  # as a CSV file gives them
        values["terms"] = None if theory.terms else ()
    for place, species in enumerate(theory.fermions):
        prefix = f"fermions.{place + 1}." if len(theory.fermions) > 1 else ""
        for word, value in species_table(species).items():
            if place != theory.tuned or word not in ("mass", "mu"):
                values[prefix + word] = value
    return values
