"""Where a stored field comes from: what its run folder says of it, or else its header. Serial."""

from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from pathlib import Path

from lattice_mpi.analysis.equilibrium import Cut, cut_of, is_thermalised
from lattice_mpi.errors import InputError
from lattice_mpi.settings.model import Extents, shown_extents
from lattice_mpi.storage.formats import read_header
from lattice_mpi.storage.reader import Run, is_run_folder, read_run
from lattice_mpi.storage.stamp import Stamp, stamp_of


@dataclass(frozen=True)
class Provenance:
    """None stands for what is not known. `seeds` are as in `storage.seeds`."""

    trajectory: int | None
    seeds: tuple[int, ...]
    stamp: Stamp | None


class Provenances:
    """A run knows more than its fields do: it has gone on, and some formats have no room."""

    def __init__(self, extents: Extents) -> None:
        self._extents = extents
        self._home = cache(_home)

    def of(self, path: Path) -> Provenance:
        """An InputError unless its header can be read, and has the extents."""
        header = read_header(path, self._extents)
        if header.extents != self._extents:
            found = shown_extents(header.extents)
            raise InputError(
                f"{path}: its extents are {found}, but lattice.extents are "
                f"{shown_extents(self._extents)}; add --set lattice.extents={found}"
            )
        home = self._home(path.resolve().parent.parent)
        if home is None or path.resolve() not in home[2]:
            return Provenance(header.trajectory, header.seeds, header.stamp)
        run, cut, numbers = home
        number = numbers[path.resolve()]
        settled = is_thermalised(number, run.trajectories, cut, run.settings.run)
        stamp = stamp_of(run.settings, settled, run.signs.get(number, {}))
        return Provenance(number, header.seeds or (run.settings.run.noise_seed, run.stream), stamp)


def _home(folder: Path) -> tuple[Run, Cut, dict[Path, int]] | None:
    with suppress(OSError, InputError):
        if is_run_folder(folder):
            run = read_run(folder, quiet=True)
            return run, cut_of(run), {path.resolve(): number for number, path in run.fields.items()}
    return None
