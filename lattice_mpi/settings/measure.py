"""The `[measure]` table: its settings, and the parser of each key."""

from dataclasses import dataclass
from typing import Literal

from lattice_mpi.settings import values


@dataclass(frozen=True)
class MeasureSettings:
    """The `[measure]` table."""

    every: int = 10  # trajectories; 0 measures nothing in a run
    flow_time: float = 2.0  # 0 for no flow
    flow_step: float | None = None  # None is adaptive
    source: Literal["wall", "origin"] = "wall"


PARSERS: dict[str, values.Parser] = {
    "measure.every": values.integer(0, 10**9),
    "measure.flow_time": values.real(0, 1e4),
    "measure.flow_step": values.real(0, 1, above=True),
    "measure.source": values.choice("wall", "origin"),
}
