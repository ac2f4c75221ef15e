import os
import shutil

import numpy as np
import pytest

from lattice_mpi.errors import InputError, LatticeError
from lattice_mpi.storage import digest, sizes, writer
from lattice_mpi.storage.field import read_field
from lattice_mpi.storage.reader import read_run
from tests.storage.fields import WHOLE, contents, cut_short, flip_bit_in, random_links, scale_a_link
from tests.storage.made_up import EXTENTS, blocks_of, extend, settings_for, writing
from tests.support import on_ranks

SAVING = {"run.save_every": 2, "measure.every": 2}
DAMAGE = {
    "cut short": cut_short,
    "emptied": lambda path: path.write_bytes(b""),
    "a bit of the links": lambda path: flip_bit_in(path, "links"),
    "a bit of the statistics": lambda path: flip_bit_in(path, "statistics"),
    "a bit of the blocks": lambda path: flip_bit_in(path, "blocks/FG"),
    "a bit of a measurement": lambda path: flip_bit_in(path, "measurements/polyakov/values"),
    "NaN under a valid checksum": lambda path: scale_a_link(path, np.nan),
}


@pytest.fixture(autouse=True)
def short_segments(monkeypatch):
    monkeypatch.setattr(writer, "SEGMENT_ROWS", 3)


def sound_contents(folder):
    return {name: data for name, data in contents(folder).items() if "damaged" not in name}


def test_the_files_of_a_run(tmp_path):
    extend(tmp_path, 7, {"run.save_every": 4}, every=100)
    assert sorted(contents(tmp_path)) == [
        "checkpoints/checkpoint-00000006.h5",
        "checkpoints/checkpoint-00000007.h5",
        "fields/field-00000004.h5",
        "statistics/statistics-00000001-00000003.h5",
        "statistics/statistics-00000004-00000006.h5",
    ]
    saved = read_field(tmp_path / "fields/field-00000004.h5", WHOLE)
    assert np.array_equal(saved, random_links(EXTENTS, seed=4))


def test_more_checkpoints_can_be_kept(tmp_path):
    extend(tmp_path, 7, {"run.keep_checkpoints": 4})
    assert len(os.listdir(tmp_path / "checkpoints")) == 4


def test_large_blocks_seal_a_segment_early(tmp_path, monkeypatch):
    monkeypatch.setattr(writer, "SEGMENT_ROWS", 1000)
    monkeypatch.setattr(sizes, "SEGMENT_ARRAY_BYTES", 0)
    extend(tmp_path, 180, every=1000)  # three forces' blocks outgrow the links after 171
    assert os.listdir(tmp_path / "statistics") == ["statistics-00000001-00000171.h5"]
    assert sizes.held_block_bytes(settings_for(tmp_path)) == 171 * 3 * blocks_of(1).nbytes


def test_large_measurements_seal_a_segment_early(tmp_path, monkeypatch):
    monkeypatch.setattr(sizes, "SEGMENT_ARRAY_BYTES", 0)
    extend(tmp_path, 3, {"measure.every": 1}, measure=lambda _: {"long": np.ones(1200)})
    assert os.listdir(tmp_path / "statistics") == ["statistics-00000001-00000002.h5"]


@pytest.mark.parametrize("extents", [[8] * 4, [16] * 4, [64] * 4, [192, 96, 96, 96]])
def test_by_default_the_blocks_of_a_long_run_are_bounded_at_any_volume(tmp_path, extents):
    settings = settings_for(tmp_path, {"lattice.extents": extents})
    every = sizes.blocks_every(settings)
    assert (every == 1) == (extents[0] <= 16)
    assert 0 < 10_000 // every * sizes.sample_bytes(settings) < 1.4e9


def test_statistics_that_an_earlier_release_lacked_begin_no_stretch(tmp_path):
    extend(tmp_path, 2)
    (stretch,) = read_run(extend(tmp_path, 4, edit=lambda _: {"novel": 7.0})).stretches
    assert stretch.columns["novel"].tolist() == [0, 0, 7, 7]


def test_brackets_begin_a_stretch(tmp_path):
    extend(tmp_path, 2)
    extend(tmp_path, 3, {"run.brackets": True}, edit=lambda _: {"mvm_brackets": 9.0})
    assert [len(stretch) for stretch in read_run(tmp_path).stretches] == [2, 1]


def test_the_chain_s_state_comes_back_bit_for_bit(tmp_path):
    state = {"fermions.1.lowest": 0.1 + 0.2}
    with writing(settings_for(tmp_path)) as (record, _):
        record.chain_state = state
        record.checkpoint(random_links(EXTENTS))
    with writing(settings_for(tmp_path, {"action.mu": [0.5]})) as (record, _):
        assert record.chain_state == state


@pytest.mark.slow
def test_a_crash_before_any_change_to_the_disk_resumes_to_the_same_bytes(tmp_path, monkeypatch):
    folder = tmp_path / "run"
    states = []

    def noting(operation):
        def noted(*arguments):
            states.append(shutil.copytree(folder, tmp_path / str(len(states))))
            return operation(*arguments)

        return noted

    with monkeypatch.context() as patch:
        for name in ("fsync", "replace", "unlink"):
            patch.setattr(os, name, noting(getattr(os, name)))
        unbroken = contents(extend(folder, 5, SAVING))
    assert len(states) > 40
    for state in states:
        shutil.rmtree(folder)
        state.rename(folder)
        for lock in folder.glob("lock-*"):  # this process's own, so it does not look dead
            lock.unlink()
        assert contents(extend(folder, 5, SAVING)) == unbroken, state


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_checkpoint_is_named_set_aside_and_made_again(tmp_path, caplog, damage):
    unbroken = contents(extend(tmp_path, 4, SAVING))
    newest = tmp_path / "checkpoints/checkpoint-00000004.h5"
    DAMAGE[damage](newest)
    evidence = newest.read_bytes()
    extend(tmp_path, 4, SAVING)
    assert f"{newest} is damaged" in caplog.text
    assert "went back to trajectory 3" in caplog.text
    assert (tmp_path / "damaged" / newest.name).read_bytes() == evidence
    assert (tmp_path / "damaged/field-00000004.h5").exists()
    assert sound_contents(tmp_path) == unbroken


def test_a_misnamed_checkpoint_does_not_hide_the_newest(tmp_path):
    checkpoints = extend(tmp_path, 2) / "checkpoints"
    shutil.copy(checkpoints / "checkpoint-00000001.h5", checkpoints / "checkpoint-00000009.h5")
    run = read_run(tmp_path)
    assert (run.trajectories, "misnamed" in run.problems[0]) == (2, True)
    assert os.listdir(extend(tmp_path, 3) / "damaged") == ["checkpoint-00000009.h5"]


def test_setting_aside_overwrites_nothing(tmp_path):
    for _ in range(2):
        cut_short(extend(tmp_path, 2) / "checkpoints/checkpoint-00000002.h5")
    assert len(os.listdir(extend(tmp_path, 2) / "damaged")) == 2


def test_with_no_sound_checkpoint_nothing_is_touched(tmp_path):
    for path in (extend(tmp_path, 2) / "checkpoints").iterdir():
        cut_short(path)
    before = contents(tmp_path)
    with pytest.raises(LatticeError, match="no sound checkpoint"):
        extend(tmp_path, 3)
    assert contents(tmp_path) == before


def test_a_run_without_its_checkpoints_is_not_overwritten(tmp_path):
    shutil.rmtree(extend(tmp_path, 5) / "checkpoints")
    with pytest.raises(InputError, match="no checkpoint"):
        extend(tmp_path, 5)


@pytest.mark.parametrize(
    ("key", "value", "shown"),
    [
        ("action.beta", 2.3, "2.2 in the folder, 2.3 now"),
        ("action.mass", -0.6, "-0.5 in the folder, -0.6 now"),
        ("action.flavours", 4, "2 in the folder, 4 now"),
        ("action.representation", "adjoint", '"fundamental" in the folder'),
        ("action.time_boundary", "periodic", '"antiperiodic" in the folder'),
        ("lattice.extents", [4, 4, 4, 4], "[4, 2, 2, 4] in the folder"),
        ("lattice.group", "SU3", '"SU2" in the folder'),
        ("run.seed", 2, "1 in the folder, 2 now"),
    ],
)
def test_a_change_of_physics_is_refused_with_the_difference(tmp_path, key, value, shown):
    before = contents(extend(tmp_path, 1))
    with pytest.raises(InputError) as caught:
        extend(tmp_path, 2, {key: value})
    assert f"{key}: {shown}" in str(caught.value)
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    "change",
    [
        {"action.mu": [0.1, 0.4]},
        {"action.even_odd": False},
        {"integrator.steps": [3, 2, 1]},
        {"solver.tolerance": 1e-20},
    ],
)
def test_a_change_of_algorithm_begins_a_stretch(tmp_path, change):
    extend(tmp_path, 2)
    extend(tmp_path, 7, change)
    stretches = read_run(extend(tmp_path, 8)).stretches
    assert [s.columns["trajectory"].tolist() for s in stretches] == [[1, 2], [3, 4, 5, 6, 7], [8]]
    assert stretches[1].settings == settings_for(tmp_path, change)


def test_a_change_that_was_never_committed_leaves_no_trace(tmp_path):
    extend(tmp_path, 2)
    with writing(settings_for(tmp_path, {"action.mu": [0.5]})) as (record, _):
        record.append({"trajectory": 3, "plaquette": 0.5}, {})
    run = read_run(extend(tmp_path, 5))
    assert ([len(stretch) for stretch in run.stretches], run.problems) == ([5], ())


def test_the_run_table_may_change_without_a_new_stretch(tmp_path):
    extend(tmp_path, 2)
    assert read_run(extend(tmp_path, 2, {"run.thermalise": 1})).thermalise == 1
    run = read_run(extend(tmp_path, 4, {"run.start": "cold"}))
    assert (len(run.stretches), run.settings.run.start) == (1, "hot")


def test_forced_accepts_are_fixed_at_the_start_and_stay_out_of_averages(tmp_path):
    extend(tmp_path, 1, {"run.thermalise": 10})
    with writing(settings_for(tmp_path, {"run.thermalise": 100})) as (record, _):
        assert record.forced_accepts == 5
    with pytest.raises(InputError, match=r"run\.thermalise.*use 5 or more"):
        extend(tmp_path, 2, {"run.thermalise": 4})


def extend_on_other_grids(folder):
    writer.SEGMENT_ROWS = 3
    digest.BYTES_A_SLAB = 3000  # so that slabs and ranks cut each other
    extend(folder, 4, SAVING, shape=(2, 1, 1, 1))
    extend(folder, 8, SAVING, shape=(1, 1, 1, 2))


@pytest.mark.mpi
def test_the_folder_does_not_depend_on_the_ranks(tmp_path):
    folder = tmp_path / "run"
    alone = contents(extend(folder, 8, SAVING))
    shutil.rmtree(folder)
    on_ranks(2, extend_on_other_grids, extend(folder, 2, SAVING))
    numbers, blocks = read_run(folder).stretches[0].blocks("F2")
    assert np.array_equal(blocks, [blocks_of(number) for number in range(1, 9)])
    assert numbers.tolist() == list(range(1, 9))
    # A saved field's plaquette is a sum over ranks, so its last bits may differ.
    assert contents(folder).keys() == alone.keys()
    assert all(contents(folder)[name] == alone[name] for name in alone if "field" not in name)
