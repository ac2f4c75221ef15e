"""Whether a run bears out a prediction. Serial.

To agree is more than not to differ, which a short run never does. It is an equivalence test
(Schuirmann, J. Pharmacokinet. Biopharm. 15 (1987) 657): the run must rule out a miss that matters.
"""

import math
from collections.abc import Iterable
from typing import Literal

from lattice_mpi.statistics.estimates import Estimate

Verdict = Literal["agrees", "disagrees", "inconclusive"]

ACCEPTANCE_MISS, COST_MISS = 0.1, 0.2  # those that matter; the second is relative
# Standard errors. A miss then passes one time in 40, so one in 20 for a run that is judged twice.
_CERTAINTY = 1.96
_DISAGREEMENT = 2.5  # combined standard errors
_COST_SLACK = 0.05  # a smaller relative difference in cost is never a disagreement


def verdict(predicted: Estimate, measured: Estimate, trajectories: int, is_cost: bool) -> Verdict:
    """On an acceptance, or on a cost."""
    difference = abs(predicted.value - measured.value)
    significant = _DISAGREEMENT * math.hypot(predicted.error, measured.error)
    if not math.isfinite(difference + significant):
        return "inconclusive"
    low, high = _plausible(measured, trajectories, is_cost)
    least, most = _tolerated(predicted.value, is_cost)
    slack = _COST_SLACK * predicted.value if is_cost else 0.0
    if difference > max(significant, slack) or high < least or low > most:
        return "disagrees"
    return (
        "agrees" if rules_out_miss(predicted, measured, trajectories, is_cost) else "inconclusive"
    )


def rules_out_miss(
    predicted: Estimate, measured: Estimate, trajectories: int, is_cost: bool
) -> bool:
    low, high = _plausible(measured, trajectories, is_cost)
    least, most = _tolerated(predicted.value, is_cost)
    return least <= low and high <= most


def combined(verdicts: Iterable[Verdict]) -> Verdict:
    return max(verdicts, key=("agrees", "inconclusive", "disagrees").index)


def _tolerated(predicted: float, is_cost: bool) -> tuple[float, float]:
    if is_cost:
        return predicted / (1 + COST_MISS), predicted * (1 + COST_MISS)
    return predicted - ACCEPTANCE_MISS, predicted + ACCEPTANCE_MISS


def _plausible(measured: Estimate, trajectories: int, is_cost: bool) -> tuple[float, float]:
    """The error includes what one more rejection would change: a run may have met no spike yet."""
    spike = (measured.value if is_cost else 1.0) / trajectories
    reach = _CERTAINTY * math.hypot(measured.error, spike)
    return measured.value - reach, measured.value + reach
