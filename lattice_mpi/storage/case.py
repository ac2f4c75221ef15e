"""Read a stored starting state of one trajectory, as `replay` takes it. Serial."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from lattice_mpi.errors import InputError
from lattice_mpi.settings.model import Settings
from lattice_mpi.storage.links import unitarity_error
from lattice_mpi.theory.representations import Representation

_ATTRIBUTES = {
    "lattice": ("extents", "group"),
    "action": ("beta", "mass", "mu", "even_odd", "representation", "time_boundary"),
    "integrator": ("tau", "steps", "alpha"),
    "solver": ("tolerance",),
}


@dataclass(frozen=True)
class Start:
    """A part of the lattice: complex arrays whose first axes are (t, x, y, z)."""

    links: np.ndarray
    momenta: np.ndarray
    pseudofermions: list[np.ndarray]


@contextmanager
def _opened(path: Path) -> Iterator[h5py.File]:
    if not path.is_file():
        raise InputError("no such file")
    try:
        with h5py.File(path, "r", locking=False) as file:
            yield file
    except OSError as error:
        raise InputError(f"cannot be read as HDF5: {error}") from None


def read_case_tables(path: Path) -> dict[str, dict[str, Any]]:
    """The root attributes, as the tables of a run file."""
    with _opened(path) as file:
        if not isinstance(file.get("start"), h5py.Group):
            raise InputError("has no group /start, so it holds no trajectory to replay")
        stated = {key: np.asarray(value).tolist() for key, value in file.attrs.items()}
    plain = {
        k: v.decode(errors="replace") if isinstance(v, bytes) else v for k, v in stated.items()
    }
    return {
        table: {key: plain[key] for key in keys if key in plain}
        for table, keys in _ATTRIBUTES.items()
    }


def read_start(path: Path, settings: Settings, box: tuple[slice, ...]) -> Start:
    """The part `box` of the fields under /start."""
    group, action = settings.lattice.gauge_group, settings.action
    colours = group.colours
    spinor = 4, Representation(group, action.first_species.representation).dimension
    fields = sum((len(species.mu) + 1) * species.pairs for species in action.fermions)

    def read(name: str, site_shape: tuple[int, ...]) -> np.ndarray:
        dataset, shape = file["start"].get(name), (*settings.lattice.extents, *site_shape)
        if not isinstance(dataset, h5py.Dataset):
            raise InputError(f"/start/{name} is missing")
        if dataset.shape != shape or dataset.dtype.kind not in "cf":
            raise InputError(
                f"/start/{name} is {dataset.dtype} {dataset.shape}, not complex {shape}"
            )
        block = dataset[box].astype(complex, copy=False)
        if not np.isfinite(block).all():
            raise InputError(f"/start/{name} holds numbers that are not finite")
        return block

    with _opened(path) as file:
        links, momenta = (read(name, (4, colours, colours)) for name in ("links", "momenta"))
        pseudofermions = [read(f"phi{index + 1}", spinor) for index in range(fields)]
    if unitarity_error(links, group) > 1e-6:
        raise InputError(f"/start/links are not in {group.name}")
    return Start(links, momenta, pseudofermions)
