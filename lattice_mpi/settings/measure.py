"""The `[measure]` table: its settings, and the parser of each key."""

from dataclasses import dataclass
from typing import Any, Literal

from lattice_mpi.settings import values

# The flow damps a mode at a rate of up to 16, and a third-order Runge-Kutta step is stable while
# rate · step < 2.51.
LONGEST_FLOW_STEP = 0.15


@dataclass(frozen=True)
class MeasureSettings:
    """The `[measure]` table."""

    every: int = 10  # trajectories; 0 measures nothing in a run
    flow_time: float = 4.0  # 0 for no flow
    flow_step: float | None = None  # None is adaptive
    flow_tolerance: float = 3e-3  # the most error that an adaptive step may leave on a link
    source: Literal["wall", "origin"] = "wall"
    hits: int = 1  # walls on each field
    mesons: bool = True
    eigenvalues: bool = True
    # Relative. None is cheap in a run, and `STORED_FIELD_ACCURACY` for the command `measure`.
    correlator_accuracy: float | None = None
    eigenvalue_accuracy: float | None = None
    # Only the analysis reads these. None scales with the group, or lets the fit choose.
    t0_reference: float | None = None
    w0_reference: float | None = None
    fit_window: tuple[int, int] | None = None


STORED_FIELD_ACCURACY = 1e-9


def _flow_step(value: Any) -> float:
    try:
        return values.real(1e-5, LONGEST_FLOW_STEP)(value)
    except ValueError as error:
        raise ValueError(
            f"{error}; longer steps are unstable. Leave the key out for adaptive steps"
        ) from None


def _fit_window(value: Any) -> tuple[int, ...]:
    window = values.several(values.integer(1, values.MAX_EXTENT), 64)(value)
    if len(window) != 2 or window[0] >= window[1]:
        raise ValueError(
            f"must be a first and a later last time slice, like [4, 8], not {values.shown(value)}"
        )
    return window


PARSERS: dict[str, values.Parser] = {
    "measure.every": values.integer(0, 10**9),
    "measure.flow_time": values.real(0, 1e4),
    "measure.flow_step": _flow_step,
    "measure.flow_tolerance": values.real(1e-10, 0.1),
    "measure.source": values.choice("wall", "origin"),
    "measure.hits": values.integer(1, 1000),
    "measure.mesons": values.boolean,
    "measure.eigenvalues": values.boolean,
    "measure.correlator_accuracy": values.real(1e-12, 0.01),
    "measure.eigenvalue_accuracy": values.real(1e-12, 0.1),
    "measure.t0_reference": values.real(0, 100, above=True),
    "measure.w0_reference": values.real(0, 100, above=True),
    "measure.fit_window": _fit_window,
}
