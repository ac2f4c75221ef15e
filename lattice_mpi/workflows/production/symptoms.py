"""Signs of trouble that a run puts in its log as soon as it can see them. Serial."""

from collections.abc import Iterator, Mapping

STUCK_AFTER = 20


class Symptoms:
    """Watches the trajectories of one job."""

    def __init__(self) -> None:
        self._trajectories = self._rejected_in_a_row = self._with_fallbacks = 0
        self._mvm = self._mvm_abandoned = 0.0

    def warnings(self, row: Mapping[str, float]) -> Iterator[str]:
        """What the next trajectory's statistics add."""
        self._trajectories += 1
        self._mvm += row["mvm"] + row.get("mvm_brackets", 0)
        self._mvm_abandoned += row.get("mvm_abandoned", 0)
        self._rejected_in_a_row = 0 if row["accepted"] else self._rejected_in_a_row + 1
        if self._rejected_in_a_row == STUCK_AFTER:
            yield (
                f"there were {STUCK_AFTER} rejections in a row; raise integrator.steps. If the "
                "run is far from equilibrium, start a new one with run.thermalise and "
                "run.forced_accepts, which skips the Metropolis step at first"
            )
        if row["solver_fallbacks"]:
            self._with_fallbacks += 1
            if _is_power_of_ten(self._with_fallbacks):
                yield self._fallback_warning()

    def _fallback_warning(self) -> str:
        return (
            f"the solver failed and solves fell back on CG in {self._with_fallbacks} of this job's "
            f"{self._trajectories} trajectories. The abandoned attempts took "
            f"{self._mvm_abandoned:.0f} MVMs, {self._mvm_abandoned / self._mvm:.1%} of all; "
            'solver.method = "cg" avoids them'
        )


def _is_power_of_ten(count: int) -> bool:
    return str(count).rstrip("0") == "1"
