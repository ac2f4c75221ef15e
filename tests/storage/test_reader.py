import hashlib
import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest

from lattice_mpi.errors import InputError
from lattice_mpi.storage import reader, writer
from lattice_mpi.storage.field import read_field_header
from lattice_mpi.storage.reader import find_runs, read_run
from lattice_mpi.theory.boundary import TimeBoundary
from tests.storage.fields import contents, cut_short, flip_bit_in, random_links
from tests.storage.made_up import EXTENTS, blocks_of, extend, measurement_of, row_of


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(writer, "SEGMENT_ROWS", 3)
    return extend(tmp_path / "run", 8, {"run.save_every": 4, "run.thermalise": 2})


def test_it_gives_back_what_was_written_and_changes_nothing(folder):
    before = contents(folder)
    run = read_run(folder)
    (stretch,) = run.stretches
    rows = [row_of(number, ("F1", "F2", "FG")) for number in range(1, 9)]
    assert {name: data.tolist() for name, data in stretch.columns.items()} == {
        name: [row[name] for row in rows] for name in rows[0]
    }
    assert (run.trajectories, run.thermalise, list(run.fields)) == (8, 2, [4, 8])
    assert run.links_sha256 == hashlib.sha256(random_links(EXTENTS, seed=8).tobytes()).hexdigest()
    assert contents(folder) == before


def test_each_file_describes_its_terms_to_plain_h5py_and_to_the_reader(tmp_path):
    second = {"action.mass": None, "action.mu": None, "fermions.1.mass": -0.5}
    second |= {"fermions.2.mass": 0.1, "fermions.2.flavours": 3, "fermions.2.csw": 1.0}
    extend(tmp_path, 2, second)
    run = read_run(extend(tmp_path, 3, second | {"fermions.2.mu": [0.4]}))
    assert [stretch.terms for stretch in run.stretches] == [
        stretch.settings.action.descriptions for stretch in run.stretches
    ]
    with h5py.File(run.checkpoint) as file:
        terms = json.loads(file.attrs["terms"])
    assert [(term["name"], term["kind"], term["species"]) for term in terms] == [
        ("F1", "determinant", 0),
        ("F2", "ratio", 1),
        ("F3", "determinant", 1),
        ("F4", "rational", 1),
        ("F5", "site determinant", 1),
        ("FG", "gauge", None),
    ]
    assert terms[1]["free"] == [{"role": "heavy", "species": 1, "index": 0, "value": 0.4}]


def test_blocks_follow_a_cut_and_outlive_their_checkpoint(folder):
    stretch = read_run(folder).stretches[0].after(4)
    extend(folder, 12, {"run.thermalise": 2})
    numbers, blocks = stretch.blocks("FG")
    assert numbers.tolist() == [5, 6, 7, 8]
    assert np.array_equal(blocks, [blocks_of(number) for number in numbers])


def test_measurements_come_back_with_their_own_names_and_shapes(tmp_path, monkeypatch):
    monkeypatch.setattr(writer, "SEGMENT_ROWS", 3)
    extend(tmp_path, 4, {"measure.every": 1})
    run = read_run(extend(tmp_path, 9, {"measure.every": 2}))
    assert list(run.measurements) == [1, 2, 3, 4, 6, 8]
    for number, record in run.measurements.items():
        written = measurement_of(number)
        assert record.keys() == written.keys()
        assert all(np.array_equal(record[name], written[name]) for name in written)
    (stretch,) = run.stretches
    assert (stretch.columns["seconds_measurements"] > 0).tolist() == [1, 1, 1, 1, 0, 1, 0, 1, 0]
    assert run.settings.measure.every == 2


def test_of_a_large_checkpoint_it_reads_neither_links_nor_blocks(folder, monkeypatch):
    whole = read_run(folder)
    monkeypatch.setattr(reader, "ALWAYS_VERIFIED_BYTES", 0)
    for dataset in ("links", "blocks/F1"):
        flip_bit_in(whole.checkpoint, dataset)
    run = read_run(folder)
    assert (run.links_sha256, run.problems) == (whole.links_sha256, ())
    assert read_run(folder, verify=True).trajectories == 7
    with pytest.raises(InputError, match="no sound file holds the blocks of trajectory 8"):
        run.stretches[0].blocks("F1")


@pytest.mark.parametrize("harm", [cut_short, lambda path: flip_bit_in(path, "statistics")])
def test_it_still_notices_damage_to_what_it_needs_of_a_large_checkpoint(folder, monkeypatch, harm):
    monkeypatch.setattr(reader, "ALWAYS_VERIFIED_BYTES", 0)
    harm(read_run(folder).checkpoint)
    assert read_run(folder).trajectories == 7


def test_a_checkpoint_that_vanishes_under_it_is_no_error(folder, monkeypatch):
    def run_moves_on(path):
        monkeypatch.undo()
        extend(folder, 12, {"run.thermalise": 2})
        return reader.opened(path)

    monkeypatch.setattr(reader, "opened", run_moves_on)
    run = read_run(folder)
    assert (run.trajectories, len(run.stretches[0]), run.problems) == (12, 12, ())


def test_a_damaged_checkpoint_is_passed_over_and_left_in_place(folder, caplog):
    newest = read_run(folder).checkpoint
    flip_bit_in(newest, "links")
    run = read_run(folder)
    assert (run.trajectories, len(run.stretches[0]), list(run.fields)) == (7, 7, [4])
    assert f"{newest} is damaged" in caplog.text
    assert newest.exists()


@pytest.mark.parametrize("harm", [Path.unlink, lambda path: flip_bit_in(path, "statistics")])
@pytest.mark.parametrize(("first", "last"), [(1, 3), (4, 6)])
def test_lost_statistics_are_named(folder, harm, first, last):
    harm(folder / f"statistics/statistics-{first:08d}-{last:08d}.h5")
    run = read_run(folder)
    assert len(run.stretches[0]) == 5
    (problem,) = run.problems
    assert f"trajectories {first} to {last}" in problem


def test_a_moved_folder_knows_where_it_is(folder, tmp_path):
    moved = shutil.move(folder, tmp_path / "moved")
    assert read_run(moved).settings.run.output == moved


def test_what_is_not_a_run(folder, tmp_path):
    assert find_runs(tmp_path) == find_runs(folder) == [folder]
    assert find_runs(tmp_path / "absent") == []
    for path, message in [
        (tmp_path / "absent", "no such folder"),
        (tmp_path, "holds several runs"),
        (folder / "fields", "not a run folder"),
    ]:
        with pytest.raises(InputError, match=message):
            read_run(path)


@pytest.mark.parametrize("boundary", TimeBoundary)
def test_the_time_boundary_comes_back_as_itself(tmp_path, boundary):
    run = read_run(extend(tmp_path / "run", 1, {"action.time_boundary": boundary}))
    assert run.settings.action.time_boundary is boundary
    assert not read_field_header(run.checkpoint).stamp.differences(run.settings)
