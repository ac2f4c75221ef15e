"""The averages over measured fields, as `status` has them for a run. Serial."""

from collections.abc import Sequence
from typing import Any

from lattice_mpi.analysis.diagnosis import measurement_warnings
from lattice_mpi.analysis.ensemble import analyse
from lattice_mpi.analysis.streams import combined
from lattice_mpi.analysis.summary import Cost, factor_summary, sign_summary, summary
from lattice_mpi.analysis.weights import Weights
from lattice_mpi.settings.model import Settings
from lattice_mpi.statistics.history import History
from lattice_mpi.workflows.measure.results import FieldResult
from lattice_mpi.workflows.measure.streams import streams_of_fields


def averages(
    results: Sequence[FieldResult], settings: Settings
) -> tuple[dict[str, Any], list[str]]:
    """The value of `averages`, and its warnings."""
    distinct = list({result.path.resolve(): result for result in results}.values())
    streams, left_out = streams_of_fields(distinct, settings, "the stream")
    actions = [x.provenance.stamp.action for x in distinct if x.provenance.stamp]
    if any(action != actions[0] for action in actions):
        reason = "the fields come from several ensembles"
        ensemble, warnings = analyse(settings, {}, History(), Weights(), reason), []
        left_out = [result.path for result in distinct]
    else:
        replicas = combined(streams)
        ensemble, warnings = replicas.ensemble, replicas.warnings
    found = summary(ensemble, Cost()) | {
        "plaquette": ensemble.plaquette.mean.as_json(),
        "determinant_sign": sign_summary(ensemble),
        "reweighting": factor_summary(ensemble),
        "left_out": list(map(str, left_out)),
    }
    if len(left_out) == len(distinct):
        return found, [f"there are no averages: {ensemble.reason}"]
    if left_out:
        warnings.append(f"the averages leave out {len(left_out)} fields that are not thermalised")
    return found, warnings + (
        measurement_warnings(ensemble) if len(distinct) - len(left_out) > 1 else []
    )
