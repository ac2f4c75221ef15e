import os

import h5py
import numpy as np
import pytest

from lattice_mpi.errors import InputError, LatticeError
from lattice_mpi.parallel.partition import Partition
from lattice_mpi.storage import container
from lattice_mpi.storage.container import DamagedFile
from lattice_mpi.storage.field import FieldHeader, read_field, read_field_header, write_field
from lattice_mpi.storage.links import unitarity_error
from tests.storage.fields import WHOLE, flip_bit, flip_bit_in, random_links, scale_a_link

EXTENTS = (2, 4, 2, 6)
LINKS = random_links(EXTENTS)
SPOILERS = [(np.nan, "NaN"), (1 + 1e-6, "not special unitary"), (1j, "not special unitary")]


def write(path, links, group=None, **more):
    header = FieldHeader(group or f"SU{links.shape[-1]}", EXTENTS, **more)
    write_field(path, links, Partition(EXTENTS), header)


@pytest.fixture
def path(tmp_path):
    write(tmp_path / "field.h5", LINKS, plaquette=0.25, trajectory=7)
    return tmp_path / "field.h5"


@pytest.mark.parametrize("colours", [2, 3, 4])
def test_plain_h5py_reads_the_links_in_global_order(tmp_path, colours):
    links = random_links(EXTENTS, colours)
    write(tmp_path / "field.h5", links, plaquette=0.5)
    with h5py.File(tmp_path / "field.h5") as file:
        assert np.array_equal(file["links"], links)
        assert (file.attrs["format_version"], file.attrs["group"]) == (1, b"SU%d" % colours)


@pytest.mark.parametrize("colours", [2, 3, 4])
def test_a_unitary_link_with_another_determinant_is_noticed(colours):
    links = random_links(EXTENTS, colours)
    links[0, 1, 1, 2, 3, 0] *= -1
    assert unitarity_error(links) == pytest.approx(2)


def test_the_group_is_recorded_and_checked(tmp_path):
    path = tmp_path / "field.h5"
    rotations = np.linalg.qr(np.random.default_rng(1).normal(size=(*EXTENTS, 4, 3, 3)))[0]
    rotations *= np.linalg.det(rotations)[..., None, None]
    with pytest.raises(LatticeError, match="not in SO3"):
        write(path, random_links(EXTENTS, 3), plaquette=0.0, group="SO3")
    write(path, rotations + 0j, plaquette=0.0, group="SO3", seeds=(1, 2**62))
    header = read_field_header(path)
    assert (header.group, header.seeds) == ("SO3", (1, 2**62))
    with h5py.File(path) as file:  # a reader of version 1 would take it for SU(3)
        assert file.attrs["format_version"] == 3
    scale_a_link(path, np.exp(2j * np.pi / 3))
    with pytest.raises(DamagedFile, match="not in SO3"):
        read_field(path, WHOLE)


def test_header_and_box(path):
    header = read_field_header(path)
    assert (header.extents, header.plaquette, header.trajectory) == (EXTENTS, 0.25, 7)
    box = (slice(1, 2), slice(0, 4), slice(0, 1), slice(2, 5))
    assert np.array_equal(read_field(path, box), LINKS[box])


def test_it_reads_while_the_user_has_the_file_open(path):
    with h5py.File(path):
        assert np.array_equal(read_field(path, WHOLE), LINKS)


def test_no_flipped_bit_gives_another_field(path):
    with h5py.File(path) as file:
        start_of_data = file["links"].id.get_offset()
    header = read_field_header(path)
    for position in [*range(0, start_of_data, 3), *range(start_of_data, path.stat().st_size, 499)]:
        flip_bit(path, position, position % 8)
        try:
            links = read_field(path, WHOLE)
        except DamagedFile as damage:
            assert str(path) in str(damage)
        else:  # the bit lay in padding
            assert position < start_of_data
            assert np.array_equal(links, LINKS)
            assert read_field_header(path) == header
        flip_bit(path, position, position % 8)


@pytest.mark.parametrize("length", [0, 7, 100, 3000, -1])
def test_a_file_cut_short_is_damaged(path, length):
    path.write_bytes(path.read_bytes()[:length])
    with pytest.raises(DamagedFile, match="cut short"):
        read_field(path, WHOLE)


@pytest.mark.parametrize(("factor", "message"), SPOILERS)
def test_bad_links_are_not_loaded_even_under_a_valid_checksum(path, factor, message):
    scale_a_link(path, factor)
    container.verify(path)
    with pytest.raises(DamagedFile, match=message):
        read_field(path, WHOLE)


@pytest.mark.parametrize(("factor", "message"), SPOILERS)
def test_bad_links_are_not_saved(path, factor, message):
    links = LINKS.copy()
    links[1, 2, 0, 3, 1] *= factor
    with pytest.raises(LatticeError, match=message):
        write(path, links, plaquette=0.0)
    assert np.array_equal(read_field(path, WHOLE), LINKS)


def test_a_later_format_is_refused_but_not_called_damaged(path):
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = container.FORMAT_VERSION + 1
    with pytest.raises(InputError, match="upgrade") as caught:
        read_field(path, WHOLE)
    assert not isinstance(caught.value, DamagedFile)


def test_another_program_s_file_is_refused(tmp_path):
    with h5py.File(tmp_path / "other.h5", "w") as file:
        file["links"] = LINKS
    with pytest.raises(InputError, match="did not write it"):
        read_field_header(tmp_path / "other.h5")


def spoil_first_writes(monkeypatch, count):
    spoiled = []

    def faulty_disk(path):
        if len(spoiled) < count:
            flip_bit_in(path, "links")
            spoiled.append(path)

    monkeypatch.setattr(container, "flush", faulty_disk)


def test_a_file_that_fails_its_read_back_is_written_again(path, monkeypatch, caplog):
    spoil_first_writes(monkeypatch, 1)
    links = random_links(EXTENTS, seed=2)
    write(path, links, plaquette=0.0)
    assert "field.h5 failed its read-back; writing it again" in caplog.text
    assert np.array_equal(read_field(path, WHOLE), links)


def test_a_disk_that_always_fails_leaves_the_old_file(path, monkeypatch):
    spoil_first_writes(monkeypatch, 100)
    with pytest.raises(LatticeError, match="failed its read-back 3 times"):
        write(path, random_links(EXTENTS, seed=2), plaquette=0.0)
    assert os.listdir(path.parent) == ["field.h5"]
    assert np.array_equal(read_field(path, WHOLE), LINKS)
