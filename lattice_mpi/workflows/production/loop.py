"""The loop of a production run: trajectories, checkpoints and stops. All calls are collective."""

import time
from collections.abc import Mapping
from contextlib import closing
from typing import TYPE_CHECKING

from lattice_mpi.errors import SolverError, Stopped
from lattice_mpi.parallel.grid import ProcessGrid
from lattice_mpi.storage.continuation import same_algorithm
from lattice_mpi.storage.writer import RunWriter
from lattice_mpi.workflows.production.pacing import Pacing
from lattice_mpi.workflows.production.progress import Progress
from lattice_mpi.workflows.production.stops import Stops

if TYPE_CHECKING:
    from lattice_mpi.hmc.simulation import Simulation


class ProductionLoop:
    """Extends the run in `writer` with the trajectories of `simulation`, which holds its links."""

    def __init__(
        self,
        simulation: "Simulation",
        writer: RunWriter,
        grid: ProcessGrid,
        threads: int,
        stops: Stops,
    ) -> None:
        self._simulation = simulation
        self._writer = writer
        self._comm = grid.comm
        self._stops = stops
        self._machine = {"ranks": grid.comm.size, "threads": threads}
        self._pacing = Pacing(writer.settings.run.checkpoint_every)
        self._output_seconds = 0.0  # since the last row, which could not know of them
        self._recall_pace()

    def extend(self) -> None:
        """Run up to `run.trajectories`. If that is cut short, keep all finished trajectories."""
        writer = self._writer
        total = writer.settings.run.trajectories
        try:
            with closing(Progress(writer.trajectories, total, self._comm.rank == 0)) as progress:
                while writer.trajectories < total:
                    self._stops.check(self._pacing.next_trajectory_seconds, writer.folder.path)
                    self._advance(progress)
        except SolverError as error:
            self._checkpoint()
            raise SolverError(f"trajectory {writer.trajectories + 1}: {error}") from error
        except Stopped:
            self._checkpoint()
            raise
        self._checkpoint()

    def _advance(self, progress: Progress) -> None:
        writer = self._writer
        run = writer.settings.run
        number = writer.trajectories + 1
        forced = number <= writer.forced_accepts
        record = self._simulation.trajectory(
            number,
            blocks=run.blocks_every > 0 and number % run.blocks_every == 0,
            brackets=run.brackets,
            metropolis=not forced,
            checkpoint=self._stops.interrupt,
        )
        row = record.row | record.extra | self._machine | {"seconds_output": self._output_seconds}
        started = time.perf_counter()
        writer.append(row, record.blocks)
        self._output_seconds = self._seconds_since(started)
        self._stops.progressed()
        self._pacing.trajectory_took(_duration(row))
        progress.update(row, forced)
        if writer.needs_checkpoint or self._pacing.checkpoint_is_due(number):
            self._checkpoint()

    def _checkpoint(self) -> None:
        if not self._writer.has_uncommitted:
            return
        started = time.perf_counter()
        self._writer.checkpoint(self._simulation.get_links())
        seconds = self._seconds_since(started)
        self._output_seconds += seconds
        self._pacing.checkpoint_took(seconds)
        self._stops.reserve = 2 * seconds

    def _seconds_since(self, started: float) -> float:
        return float(self._comm.bcast(time.perf_counter() - started))

    def _recall_pace(self) -> None:
        """Take the last job's times, if it did the same work on the same number of cores."""
        segment = self._writer.segment
        if not same_algorithm(segment.settings, self._writer.settings):
            return
        for values in segment.rows[-5:]:
            row = dict(zip(segment.columns, values, strict=True))
            if self._machine.items() <= row.items():
                self._pacing.trajectory_took(_duration(row))


def _duration(row: Mapping[str, float]) -> float:
    return row["seconds"] + row.get("seconds_brackets", 0.0)
