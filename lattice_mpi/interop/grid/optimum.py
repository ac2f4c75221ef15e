"""The cheapest point among those that Grid can run. Serial."""

from dataclasses import replace

from lattice_mpi.errors import InputError
from lattice_mpi.interop.grid.abilities import COLOURS, lacking_in_grid
from lattice_mpi.interop.grid.chains import is_from_grid
from lattice_mpi.interop.grid.dynamics import INTEGRATORS, alpha_of
from lattice_mpi.settings.model import Scheme
from lattice_mpi.theory.boundary import TimeBoundary
from lattice_mpi.theory.groups import Group
from lattice_mpi.tuning.data.chain import Chain
from lattice_mpi.tuning.model.model import Model, Question
from lattice_mpi.tuning.search.request import Fixed
from lattice_mpi.tuning.search.tuner import Tuning


def find_optimum_for_grid(
    chains: list[Chain], question: Question, fixed: Fixed, min_acceptance: float
) -> Tuning:
    """Grid has one scheme for all levels, and no free α."""
    if question.family != "default":
        raise InputError("--model: its formula is for α = 1/6, which Grid lacks; leave it out")
    if fixed.alpha:
        raise InputError("--at: Grid's alpha is fixed; leave it out")
    lacking = " or ".join(sorted({lacking_in_grid(chain.theory) or "" for chain in chains} - {""}))
    chains = [chain for chain in chains if not lacking_in_grid(chain.theory)]
    if not chains:
        raise InputError(
            f"--write-grid: the theory has {lacking}, which cannot be written for Grid"
        )
    has_logs, colours = any(map(is_from_grid, chains)), Group.named(chains[0].theory.group).colours
    if colours not in COLOURS and not has_logs:
        raise InputError(
            f"--write-grid: Grid's configure script takes Nc = {', '.join(map(str, COLOURS))}, not "
            f"{colours}; if you have built it for that, give a log of its HMC among the data"
        )
    schemes = _schemes(chains, fixed)
    model = Model(chains, question)
    if lacking:
        model.warnings.append(f"the data with {lacking} are left out, since Grid's actions differ")
    if not has_logs:
        model.notes.append("the costs are not Grid's own; for those, add a log of its HMC")
    elif model.theory.fermions and model.theory.time_boundary == TimeBoundary.ANTIPERIODIC:
        model.notes.append(
            "Grid does not log its time boundary, and the probe or run file has it antiperiodic. "
            "If your program sets no boundary_phases it is periodic: probe and tune with "
            'action.time_boundary = "periodic"'
        )
    found, failures = [], []
    for scheme in schemes:
        as_grid = replace(fixed, scheme=(scheme,), alpha=(alpha_of(scheme),))
        try:
            found.append(Tuning(model, as_grid, min_acceptance))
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
        raise InputError(f"--at: Grid has one scheme for all levels: {' or '.join(INTEGRATORS)}")
    return [fixed.scheme[0]]
