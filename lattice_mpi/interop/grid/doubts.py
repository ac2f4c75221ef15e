"""Whether the forces in Grid's logs are those of the probe. Serial."""

import math
from collections.abc import Sequence

import numpy as np

from lattice_mpi.errors import InputError
from lattice_mpi.interop.grid.abilities import lacking_in_grid
from lattice_mpi.theory.terms import RATIO
from lattice_mpi.tuning.data.chain import Chain

LEAST_MISMATCH = 0.03  # of ⟨|F|²⟩; a probe's few fields scatter more than their samples show
MISMATCH_ERRORS = 4


def refuse_other_forces(chain: Chain, probes: Sequence[Chain]) -> None:
    """Only the forces' sizes can show a clover term, smearing or a mass that the log omits.

    The determinant's force falls with its mass, so the probe's nearest masses bound it.
    """
    alike = [x for x in probes if x.mass == chain.mass and not lacking_in_grid(x.theory)]
    alike = [x for x in alike if x.theory.extents == chain.theory.extents]
    for term in chain.theory.action.descriptions:
        if term.kind == RATIO:
            continue
        sizes = [
            (
                other.free_value("light") - term.free_value("light"),
                probe.columns[f"{other.name}_mean"],
            )
            for probe in alike
            for other in probe.theory.action.descriptions
            if (other.kind, other.species) == (term.kind, term.species)
        ]
        own = chain.columns[f"{term.name}_mean"]
        upper = min((_reach(x, own, +1) for shift, x in sizes if shift <= 0), default=math.inf)
        lower = max((_reach(x, own, -1) for shift, x in sizes if shift >= 0), default=0.0)
        if not lower <= own.mean() <= upper:
            raise InputError(
                f"{chain.name}: the {term.kind} force has <|F|²> = {own.mean():.4g}, but the "
                f"probe allows {lower:.4g} to {upper:.4g}, so the two are of different "
                "ensembles; probe thermalised configurations of the Grid job, with its masses, "
                "time boundary, clover term and smearing"
            )


def _reach(probed: np.ndarray, own: np.ndarray, sign: int) -> float:
    """How far from the probe's mean a run's may lie, if the probe had but one field."""
    slack = max(LEAST_MISMATCH * probed.mean(), MISMATCH_ERRORS * max(own.std(), probed.std()))
    return float(probed.mean() + sign * slack)
