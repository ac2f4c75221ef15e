"""The averages over measured fields, as `status` has them for a run. Serial."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from lattice_mpi.analysis.diagnosis import measurement_warnings
from lattice_mpi.analysis.ensemble import analyse
from lattice_mpi.analysis.equilibrium import TRUST_IN_USER
from lattice_mpi.analysis.signs import Signs
from lattice_mpi.analysis.summary import Cost, sign_summary, summary
from lattice_mpi.settings.model import Settings
from lattice_mpi.statistics.history import History
from lattice_mpi.statistics.thermalisation import settled_from
from lattice_mpi.storage.records import total_sign
from lattice_mpi.storage.stamp import Stamp
from lattice_mpi.workflows.measure.results import FieldResult

_UNKNOWN = Stamp({})


def averages(
    results: Sequence[FieldResult], settings: Settings
) -> tuple[dict[str, Any], list[str]]:
    """The value of `averages`, and its warnings."""
    distinct = list({result.path.resolve(): result for result in results}.values())
    chain, reason = _thermalised(distinct)
    plaquette = History(np.array(list(chain), int), _plaquettes(list(chain.values())))
    signs = {n: sign for n, x in chain.items() if (sign := _sign(x, settings)) is not None}
    records = {number: result.record for number, result in chain.items()}
    ensemble = analyse(settings, records, plaquette, Signs(signs), reason)
    kept = {result.path for result in chain.values()}
    left_out = [str(result.path) for result in distinct if result.path not in kept]
    found = summary(ensemble, Cost()) | {
        "plaquette": ensemble.plaquette.mean.as_json(),
        "determinant_sign": sign_summary(ensemble),
        "left_out": left_out,
    }
    warnings = [f"there are no averages: {reason}"] if reason else []
    if left_out and not reason:
        warnings.append(f"the averages leave out {len(left_out)} fields that are not thermalised")
    return found, warnings + (measurement_warnings(ensemble) if len(chain) > 1 else [])


def _thermalised(results: list[FieldResult]) -> tuple[dict[int, FieldResult], str | None]:
    """Those that count, by their place in the chain; or the reason that none does."""
    actions = [x.provenance.stamp.action for x in results if x.provenance.stamp]
    if any(action != actions[0] for action in actions):
        return {}, "the fields come from several ensembles"
    settled = [x for x in results if (x.provenance.stamp or _UNKNOWN).thermalised is not False]
    if not settled:
        return {}, "none of the fields is thermalised"
    chain = _in_order(settled)
    first = settled_from(_plaquettes(list(chain.values())), TRUST_IN_USER)
    if first is None:
        return {}, "the plaquette drifts from the first fields to the last"
    return dict(list(chain.items())[first:]), None


def _in_order(results: list[FieldResult]) -> dict[int, FieldResult]:
    """By trajectory, if the fields are of one stream and say it. Else by the numbers in names."""
    numbered = {x.provenance.trajectory: x for x in results}
    streams = {x.provenance.seeds[-1:] for x in results}
    if len(streams) == 1 and len(numbered) == len(results) and None not in numbered:
        return dict(sorted((number or 0, result) for number, result in numbered.items()))

    def naturally(result: FieldResult) -> list[Any]:
        parts = re.split(r"([0-9]+)", str(result.path))
        return [int(part) if place % 2 else part for place, part in enumerate(parts)]

    return dict(enumerate(sorted(results, key=naturally), start=1))


def _plaquettes(results: list[FieldResult]) -> np.ndarray:
    return np.array([float(result.record["plaquette"]) for result in results])


def _sign(result: FieldResult, settings: Settings) -> float | None:
    """The sea quarks': the run file's, unless the field says that it was made with others."""
    stamp = result.provenance.stamp
    if stamp and stamp.differences(settings):
        return stamp.determinant_sign
    return total_sign(result.record)
