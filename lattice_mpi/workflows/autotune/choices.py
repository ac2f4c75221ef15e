"""The splittings that `autotune` probes. Serial."""

from collections.abc import Collection, Sequence
from dataclasses import replace
from itertools import cycle, islice

import numpy as np

from lattice_mpi.theory.species import Species
from lattice_mpi.tuning.data.theory import Masses, Splitting, Theory

# A twisted mass of this share of a real one, in the units of D, splits the force about alike.
TWISTED_SHARE = 0.8
# The lightest poles that get a term of their own. About two of them lie below the spectrum.
POLE_SPLITS = ((), (3,), (5,))
OTHER_KIND_MASSES = 4


def probed_fermions(
    theory: Theory, varied: Collection[int], mu: Sequence[float], freedoms: Collection[str]
) -> list[tuple[Species, ...]]:
    """The species of each sample. Their forces are independent, so they all vary at once."""
    choices = [
        _choices(species, theory.even_odd, [x for x in mu if x], freedoms)
        if place in varied
        else [species]
        for place, species in enumerate(theory.fermions)
    ]
    return list(islice(zip(*map(cycle, choices), strict=False), max(map(len, choices))))


def _choices(
    species: Species, even_odd: bool, mu: list[float], freedoms: Collection[str]
) -> list[Species]:
    """Its Hasenbusch masses and its poles, which are independent too."""
    masses = _with_masses(species, even_odd, mu, freedoms) if species.pairs else [species]
    can_split = species.unpaired_flavours and "poles" in freedoms
    splits = POLE_SPLITS if can_split else (species.rational.split,)
    pairs = islice(zip(cycle(masses), cycle(splits)), max(len(masses), len(splits)))
    return [replace(Splitting.of(x), poles=poles).applied(x, x.mu) for x, poles in pairs]


def _with_masses(
    species: Species, even_odd: bool, mu: list[float], freedoms: Collection[str]
) -> list[Species]:
    """With the run file's kind of mass, and at fewer values with the other."""
    choices: list[Masses] = [(value,) for value in mu]
    if "masses" in freedoms:
        # A few pairs far enough apart show how a ratio depends on its lighter mass.
        choices = [(), *choices, *zip(mu, mu[2 if len(mu) > 3 else 1 :], strict=False)]
    found = [replace(species, mu=choice) for choice in choices]
    if "kind" in freedoms:
        scale = TWISTED_SHARE * (species.schur_scale if even_odd else 1.0)
        other = replace(
            species, hasenbusch="mass" if species.hasenbusch == "twisted" else "twisted"
        )
        scale = scale if other.hasenbusch == "twisted" else 1 / scale
        few = [float(f"{x:.3g}") for x in scale * np.geomspace(mu[0], mu[-1], OTHER_KIND_MASSES)]
        found += [replace(other, mu=(value,)) for value in few]
        found += [replace(other, mu=(few[1], few[2]))] if "masses" in freedoms else []
    return found
