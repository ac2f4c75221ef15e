"""Choices of the analysis that replace those of a run's `[measure]` table. Serial."""

from collections.abc import Sequence
from dataclasses import replace

from lattice_mpi.errors import InputError
from lattice_mpi.settings.tables import changed
from lattice_mpi.storage.reader import Run


def with_choices(
    run: Run,
    fit_window: Sequence[int] | None,
    t0_reference: float | None,
    w0_reference: float | None,
) -> Run:
    """The run, as if its run file had stated those that are not None."""
    choices = {
        "measure.fit_window": None if fit_window is None else list(fit_window),
        "measure.t0_reference": t0_reference,
        "measure.w0_reference": w0_reference,
    }
    given = {key: value for key, value in choices.items() if value is not None}
    if not given:
        return run
    measure, half = changed(run.settings, given).measure, run.settings.lattice.extents[0] // 2
    if fit_window is not None and not fit_window[0] < fit_window[1] <= half:
        raise InputError(
            f"the fit window {fit_window[0]},{fit_window[1]} must hold two time slices or more, up "
            f"to T/2 = {half}: the correlators are folded there"
        )
    return replace(run, settings=replace(run.settings, measure=measure))
