"""The cheapest point among those that Grid can run. Serial."""

from dataclasses import replace

from lattice_mpi.errors import InputError
from lattice_mpi.settings.model import Scheme
from lattice_mpi.tuning.data.chain import Chain
from lattice_mpi.tuning.data.grid.chains import is_from_grid
from lattice_mpi.tuning.data.grid.dynamics import INTEGRATORS, alpha_of
from lattice_mpi.tuning.data.grid.physics import lacking_in_grid
from lattice_mpi.tuning.model.model import Model, Question
from lattice_mpi.tuning.search.request import Fixed
from lattice_mpi.tuning.search.tuner import Tuning, find_optimum


def find_optimum_for_grid(
    chains: list[Chain], question: Question, fixed: Fixed, min_acceptance: float
) -> Tuning:
    """Grid has one scheme for all levels, and no free α."""
    if question.family != "default":
        raise InputError("tuning for Grid needs the default model, since its α is not 1/6")
    if fixed.alpha:
        raise InputError("--at: Grid's alpha is fixed; leave it out")
    lacking = " or ".join(sorted({lacking_in_grid(chain.theory) or "" for chain in chains} - {""}))
    chains = [chain for chain in chains if not lacking_in_grid(chain.theory)]
    if not chains:
        raise InputError(f"--write-grid: cannot state {lacking} in Grid's actions")
    schemes = _schemes(chains, fixed)
    model = Model(chains, question)
    if lacking:
        model.warnings.append(f"the data with {lacking} are left out, since Grid's actions differ")
    if not any(map(is_from_grid, chains)):
        model.notes.append("the costs are the data's; give a log of Grid's for its own")
    found, failures = [], []
    for scheme in schemes:
        as_grid = replace(fixed, scheme=(scheme,), alpha=(alpha_of(scheme),))
        try:
            found.append(find_optimum(model, as_grid, min_acceptance))
        except InputError as error:  # another scheme may still reach the acceptance
            failures.append(error)
    if not found:
        raise failures[0]
    return min(found, key=lambda tuning: float(model.predict(tuning.point).cost))


def _schemes(chains: list[Chain], fixed: Fixed) -> list[Scheme]:
    """The one asked for, or else Omelyan's and each of Grid's that a run had on all its levels."""
    if not fixed.scheme:
        ran = [set(chain.integrator.scheme) for chain in chains if chain.integrator]
        return [scheme for scheme in INTEGRATORS if scheme == "omelyan" or {scheme} in ran]
    if len(set(fixed.scheme)) > 1 or fixed.scheme[0] not in INTEGRATORS:
        raise InputError(f"--at: Grid has one scheme for all levels, of {', '.join(INTEGRATORS)}")
    return [fixed.scheme[0]]
