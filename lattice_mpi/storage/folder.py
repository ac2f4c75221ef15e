"""The names of the files in a run folder. Serial; docs/run-folder.md describes each file."""

import re
from dataclasses import dataclass
from itertools import count
from pathlib import Path

STOP_FILE = "STOP"
DESCENT_JOURNAL = "descent.json"
_CHECKPOINT = r"checkpoint-(\d{8,})\.h5"


def is_checkpoint(path: Path) -> bool:
    """Whether the path is that of a checkpoint in its run folder."""
    return path.parent.name == "checkpoints" and bool(re.fullmatch(_CHECKPOINT, path.name))


@dataclass(frozen=True)
class RunFolder:
    """Where a run keeps what. Listings are in order of trajectory."""

    path: Path

    @property
    def subfolders(self) -> tuple[Path, ...]:
        """The folders that a run writes to."""
        return tuple(self.path / name for name in ("checkpoints", "statistics", "fields"))

    def checkpoint(self, trajectory: int) -> Path:
        """The name of the checkpoint after a trajectory."""
        return self.path / "checkpoints" / f"checkpoint-{trajectory:08d}.h5"

    def segment(self, first: int, last: int) -> Path:
        """The name of the statistics of the trajectories from `first` to `last`."""
        return self.path / "statistics" / f"statistics-{first:08d}-{last:08d}.h5"

    def field(self, trajectory: int, format: str) -> Path:
        """The name of a saved field."""
        suffix = "h5" if format == "hdf5" else format
        return self.path / "fields" / f"field-{trajectory:08d}.{suffix}"

    def checkpoints(self) -> list[tuple[int, Path]]:
        """Each checkpoint's trajectory and path."""
        found = self._matches("checkpoints", _CHECKPOINT)
        return sorted((int(match[1]), path) for match, path in found)

    def segments(self) -> list[tuple[int, int, Path]]:
        """Each statistics file's first and last trajectory, and its path."""
        found = self._matches("statistics", r"statistics-(\d{8,})-(\d{8,})\.h5")
        return sorted((int(match[1]), int(match[2]), path) for match, path in found)

    def fields(self) -> list[tuple[int, Path]]:
        """Each saved field's trajectory and path."""
        found = self._matches("fields", r"field-(\d{8,})\.(h5|nersc|ildg|openqcd|hirep)")
        return sorted((int(match[1]), path) for match, path in found)

    def damaged(self) -> list[Path]:
        """The files that were set aside."""
        return sorted(path for _, path in self._matches("damaged", r".+"))

    def set_aside(self, path: Path) -> Path:
        """Move a file to `damaged/`, over no other; give its new path."""
        aside = self.path / "damaged"
        aside.mkdir(exist_ok=True)
        names = (path.name if copy == 1 else f"{path.name}.{copy}" for copy in count(1))
        return path.rename(next(aside / name for name in names if not (aside / name).exists()))

    def _matches(self, subfolder: str, pattern: str) -> list[tuple[re.Match[str], Path]]:
        folder = self.path / subfolder
        paths = folder.iterdir() if folder.is_dir() else ()
        return [(match, path) for path in paths if (match := re.fullmatch(pattern, path.name))]
