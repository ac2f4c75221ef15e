"""A stored gauge field, for a user's script. Collective."""

from os import PathLike
from pathlib import Path

from lattice_mpi.backends.cpu.threads import use_threads
from lattice_mpi.lattice.gauge_field import GaugeField
from lattice_mpi.measurements.configuration import Configuration
from lattice_mpi.measurements.subject import Subject
from lattice_mpi.parallel.collective import on_root
from lattice_mpi.settings.reader import Overrides
from lattice_mpi.workflows.measure.inputs import load, prepare_to_measure
from lattice_mpi.workflows.measure.provenance import Provenances


def open_field(
    run_file: str | PathLike[str],
    field: str | PathLike[str],
    overrides: Overrides = (),
    *,
    threads: int = 1,
    device: str = "cpu",
) -> Configuration:
    """Read a gauge field onto the ranks, to apply and invert the Dirac operator, smear and flow.

    Under `mpirun` or `srun` every rank must make the same call.

    Parameters
    ----------
    run_file
        A run file; only its lattice, action, solver, seed and `[measure]` table matter.
    field
        A gauge field of that group and size, in any format.
    overrides, threads, device
        As for `measure`.
    """
    settings, grid = prepare_to_measure(Path(run_file), overrides, device)
    provenance = on_root(grid.comm, lambda: Provenances(grid.extents).of(Path(field)))
    use_threads(threads)
    gauge = GaugeField.of(settings, grid)
    settings, number, _ = load(gauge, Path(field), provenance, settings)
    return Configuration(Subject(gauge, settings, number, lambda: None))
