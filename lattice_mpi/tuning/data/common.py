"""What the chains of one fit must have in common. Serial."""

from dataclasses import fields, replace
from typing import Any

from lattice_mpi.errors import InputError
from lattice_mpi.schema.keys import plain
from lattice_mpi.tuning.data.chain import Chain
from lattice_mpi.tuning.data.theory import Splitting, Theory, first_with_pairs, species_place

NO_GAUGE_FORCE = (
    "action.beta: at 0 there is no gauge force, which the tuner needs; give a small β such as "
    "1e-3, or choose the steps by hand"
)


def choose_species(chains: list[Chain], number: int | None) -> list[Chain]:
    """Mark the species to tune: the one of this number, or else the one whose masses differ."""
    fermions = chains[0].theory.fermions
    if number is not None:
        place = species_place(number, fermions)
    else:
        columns = list(zip(*(chain.theory.fermions for chain in chains), strict=False))
        candidates = [
            *(i for i, all_its in enumerate(columns) if len({x.mass for x in all_its}) > 1),
            *(chain.theory.tuned for chain in chains if chain.is_probe),
            *(i for i, all_its in enumerate(columns) if len({x.mu for x in all_its}) > 1),
            first_with_pairs(fermions),
        ]
        place = candidates[0]
    return [replace(chain, theory=replace(chain.theory, tuned=place)) for chain in chains]


def common_theory(chains: list[Chain]) -> Theory:
    """The theory of all the chains, on the largest lattice, with the last one's masses and τ.

    They may differ in these and in their splittings. An InputError if they do in anything else.
    """
    if len({bool(chain.theory.fermions) for chain in chains}) > 1:
        raise InputError("the data mix pure gauge theory and fermions; tune each by itself")
    for chain in (x for x in chains if x.theory.beta == 0):
        raise InputError(f"{chain.name}: {NO_GAUGE_FORCE}")
    stated = [(chain.name, _fixed_values(chain.theory)) for chain in chains]
    for key in dict.fromkeys(key for _, values in stated for key in values):
        found = {str(values.get(key, "the default")): name for name, values in stated}
        found.pop("None", None)
        if len(found) > 1:
            listed = " and ".join(f"{value} in {name}" for value, name in found.items())
            raise InputError(f"the data mix different {key}: {listed}; tune each by itself")
    theories = [chain.theory for chain in chains]
    beta = next(filter(None, (theory.beta for theory in theories)), None)
    extents = max(theories, key=lambda theory: theory.volume or 0).extents
    last = ([chain for chain in chains if not chain.is_probe] or chains)[-1]
    return replace(last.theory, extents=extents, beta=beta)


def _fixed_values(theory: Theory) -> dict[str, Any]:
    """What must not change within a fit, by the name that an error gives it."""
    values = {field.name: getattr(theory, field.name) for field in fields(theory)}
    del values["extents"], values["tau"]
    values |= dict(values.pop("further"))
    values |= {"fermions": len(theory.fermions)}
    if not any(parameters for _, parameters in theory.terms):  # as a CSV file gives them
        values["terms"] = None if theory.terms else ()
    for place, species in enumerate(theory.fermions):
        prefix = f"fermions.{place + 1}." if len(theory.fermions) > 1 else ""
        for word, value in plain(Splitting().applied(species, ()), brief=True).items():
            if (place, word) != (theory.tuned, "mass"):
                values[prefix + word] = value
    return values
