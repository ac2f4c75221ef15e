"""Random fields, and ways to damage the files that hold them."""

import h5py
import numpy as np

from lattice_mpi.storage.checksum import partial_checksum, total_checksum
from lattice_mpi.storage.slabs import Piece

WHOLE = (slice(None),) * 4


def random_links(extents, colours=2, seed=1):
    shape = (*extents, 4, colours, colours)
    rng = np.random.default_rng(seed)
    unitary, _ = np.linalg.qr(rng.normal(size=shape) + 1j * rng.normal(size=shape))
    return unitary / np.linalg.det(unitary)[..., None, None] ** (1 / colours)


def flip_bit(path, position, bit=0):
    with path.open("r+b") as stream:
        stream.seek(position)
        byte = stream.read(1)[0]
        stream.seek(position)
        stream.write(bytes([byte ^ 1 << bit]))


def flip_bit_in(path, dataset):
    with h5py.File(path) as file:
        position = file[dataset].id.get_offset() + 16
    flip_bit(path, position)


def cut_short(path):
    path.write_bytes(path.read_bytes()[:-100])


def scale_a_link(path, factor):
    """Spoil the last link, and give the file a checksum that fits."""
    with h5py.File(path, "r+") as file:
        links = file["links"][...]
        links[-1, -1, -1, -1, -1] *= factor
        file["links"][...] = links
        checksum = total_checksum([partial_checksum(Piece.held_by_root(links, 0))])
        file["links"].attrs["checksum"] = np.bytes_(checksum)


def contents(folder):
    """Every file's bytes."""
    return {str(p.relative_to(folder)): p.read_bytes() for p in folder.rglob("*") if p.is_file()}
