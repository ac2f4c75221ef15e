"""Writing on several ranks: by MPI-IO with the h5py wheel, by `mpio` on the other stack."""

import os
import resource

import h5py
import numpy as np
import pytest
from mpi4py import MPI

from lattice_mpi.errors import LatticeError
from lattice_mpi.parallel.grid import ProcessGrid
from lattice_mpi.storage import container, drivers
from lattice_mpi.storage.field import FieldHeader, read_field, write_field
from lattice_mpi.storage.slabs import Piece
from tests.cluster.machine import small_disk
from tests.effort import cases
from tests.storage.fields import WHOLE, random_links
from tests.support import on_ranks

pytestmark = pytest.mark.mpi

EXTENTS = (4, 8, 4, 12)
SHAPES = [(2, 2, 1, 1), (1, 1, 2, 2), (1, 4, 1, 1)]
DRIVERS = ["_through_mpi_io", *(["_through_h5py"] if h5py.get_config().mpi else [])]
TABLE = np.array([(1, 0.5), (2, 0.25)], [("trajectory", "<i8"), ("delta_h", "<f8")])


def write(path, shape=None, comm=None):
    grid = ProcessGrid(EXTENTS, shape, comm)
    pieces = {"table": Piece.held_by_root(TABLE, grid.comm.rank)}  # the others have nothing
    block = random_links(EXTENTS)[grid.slices]
    write_field(path, block, grid, FieldHeader("SU2", EXTENTS, 0.5), pieces=pieces)
    return np.array_equal(read_field(path, grid.slices, grid.comm), block)


def each_driver():
    for name, driver in [(name, getattr(drivers, name)) for name in DRIVERS]:
        drivers._through_h5py = drivers._through_mpi_io = driver
        yield name


def write_every_way(folder):
    drivers.BYTES_A_WRITE = 10_000
    return [
        write(folder / f"{driver}{shape}.h5", shape) for driver in each_driver() for shape in SHAPES
    ]


def test_every_driver_and_layout_writes_the_bytes_that_one_rank_does(tmp_path):
    folder = tmp_path / 'nfs:it\'s "$HOME"' / ("long" * 60) / ("path" * 60)
    folder.mkdir(parents=True)
    assert all(map(all, on_ranks(4, write_every_way, folder)))
    assert write(tmp_path / "alone.h5")
    files = [path.read_bytes() for path in folder.iterdir()]
    assert files == [(tmp_path / "alone.h5").read_bytes()] * (len(DRIVERS) * len(SHAPES))


LARGE = (2304, 2**17)  # 2.25 GiB of doubles


def write_large(path, first_row):
    """Rank 0 writes from `first_row` on; the rows before it stay a hole in the file."""
    comm = MPI.COMM_WORLD
    numbers = np.arange(first_row, LARGE[0], dtype=float)[: None if comm.rank == 0 else 0]
    rows = np.broadcast_to(numbers[:, None], (len(numbers), LARGE[1]))
    container._write(path, {}, {"large": Piece(LARGE, (first_row, 0), rows)}, {"large": ""}, comm)


@pytest.mark.parametrize("first_row", cases([2040], exhaustive=[0]))
def test_a_dataset_over_2_gib_while_one_rank_has_nothing_to_write(tmp_path, first_row):
    path = tmp_path / "large.h5"
    try:
        on_ranks(2, write_large, path, first_row)
        with h5py.File(path) as file:
            assert file["large"].nbytes > 2**31
            assert file["large"][first_row:, -1].tolist() == list(range(first_row, LARGE[0]))
    finally:
        path.unlink(missing_ok=True)


def failure_of(path):
    try:
        write(path)
    except LatticeError as error:
        return str(error)


def overfill(path):
    messages = [failure_of(path)]
    # A quota, or another job that fills the disk meanwhile, gives no notice.
    container._check_space = lambda path, needed: None
    return messages + [failure_of(path) for _ in each_driver()]


@pytest.mark.parametrize("ranks", [1, 2])
def test_a_full_disk_is_the_same_clear_error_on_all_ranks(tmp_path, ranks):
    with small_disk(tmp_path, kilobytes=600) as disk:
        assert write(disk / "field.h5")
        messages = on_ranks(ranks, overfill, disk / "field.h5")
        assert messages == [messages[0]] * ranks
        for message in messages[0]:
            assert message.startswith(f"cannot write {disk}/field.h5: ")
            assert "No space left" in message or "full" in message
        assert os.listdir(disk) == ["field.h5"]
        assert np.array_equal(read_field(disk / "field.h5", WHOLE), random_links(EXTENTS))


def write_under_limit(path):
    resource.setrlimit(resource.RLIMIT_FSIZE, (10_000, 10_000))
    return failure_of(path)


def test_a_limit_on_file_size_is_named(tmp_path):
    assert "ulimit -f" in on_ranks(1, write_under_limit, tmp_path / "field.h5")[0]
    assert not os.listdir(tmp_path)
