"""The physics that Grid's logs take from the files that are named beside them. Serial."""

from collections.abc import Sequence
from pathlib import Path

from lattice_mpi.errors import InputError
from lattice_mpi.interop.grid.chains import is_from_grid
from lattice_mpi.interop.grid.physics import Physics
from lattice_mpi.settings.reader import read_settings
from lattice_mpi.tuning.data.chain import Chain
from lattice_mpi.tuning.data.theory import Theory


def is_run_file(path: Path) -> bool:
    """Whether a file among the data describes logs, and holds no data itself."""
    return path.suffix.lower() == ".toml" and path.is_file()


def physics_of_logs(paths: Sequence[Path], chains: Sequence[Chain]) -> dict[Path, list[Physics]]:
    """The physics that each log may have: its run file's, or else that of any of the chains.

    Parameters
    ----------
    paths
        Logs and run files. One run file describes all the logs; each of several, those after it.
    """
    run_files = list(filter(is_run_file, paths))
    if len(run_files) == 1:
        paths = [*run_files, *(path for path in paths if path not in run_files)]
    for place, path in enumerate(paths):
        if path in run_files and all(x in run_files for x in paths[place + 1 : place + 2]):
            raise InputError(
                f"{path}: a run file holds no data, and serves only to state the physics of the "
                "Grid logs that follow it; to tune from a run, give its output folder"
            )
    if run_files and paths[0] not in run_files:
        raise InputError(f"{paths[0]}: with several run files, put each before its logs")
    offered, logs = _physics_in(chains), {}
    for path in paths:
        if path in run_files:
            theory = Theory.of(read_settings(path, require=()))
            offered = [Physics(path.name, theory, is_of_job=True)]
        else:
            logs[path] = offered
    return logs


def _physics_in(chains: Sequence[Chain]) -> list[Physics]:
    """The theories that are known in full, which a CSV file's is not."""
    known = {
        chain.theory.with_species(mu=()): chain.name
        for chain in chains
        if chain.settings or is_from_grid(chain)
    }
    return [Physics(name, theory) for theory, name in known.items()]
