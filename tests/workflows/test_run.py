import csv
import fcntl
import os
import pty
import struct
import termios
from contextlib import suppress

import h5py
import numpy as np
import pytest

import lattice_mpi
from benchmarks.kills import outcome
from lattice_mpi.parallel.grid import ProcessGrid
from lattice_mpi.storage.field import read_field
from lattice_mpi.storage.formats import read_links
from lattice_mpi.storage.reader import read_run
from lattice_mpi.workflows.production import progress
from tests.storage.fields import WHOLE, contents
from tests.support import cli, finish, shared, start_cli, write_run_file
from tests.workflows.jobs import gauge_run


def columns(folder):
    (stretch,) = read_run(folder).stretches
    return stretch.columns


def test_a_resumed_run_is_the_unbroken_run_bit_for_bit(tmp_path):
    changes = {"run.trajectories": 6, "run.thermalise": 4, "run.save_every": 2}
    whole, pieces = (write_run_file(tmp_path / name, changes) for name in ("whole", "pieces"))
    lattice_mpi.run(whole)
    results = [lattice_mpi.run(pieces, {"run.trajectories": total}) for total in (0, 1, 5, 6, 3)]
    assert [result["new_trajectories"] for result in results] == [0, 1, 4, 1, 0]
    assert outcome(pieces.with_name("out")) == outcome(whole.with_name("out"))


@pytest.mark.mpi
def test_on_other_ranks_it_goes_on_with_the_same_random_numbers(tmp_path):
    changes = {"run.trajectories": 3, "solver.tolerance": 1e-24}
    whole, moved = (write_run_file(tmp_path / name, changes) for name in ("whole", "moved"))
    lattice_mpi.run(whole)
    lattice_mpi.run(moved, {"run.trajectories": 1})
    assert cli("run", moved, "--json", ranks=2).json["new_trajectories"] == 2
    ours, theirs = columns(moved.with_name("out")), columns(whole.with_name("out"))
    assert ours["ranks"].tolist() == [1, 2, 2]
    assert ours["delta_h"] == pytest.approx(theirs["delta_h"], abs=1e-7)
    blocks = [read_run(f.with_name("out")).stretches[0].blocks("F1")[1] for f in (whole, moved)]
    assert blocks[0] == pytest.approx(blocks[1], rel=1e-7)


def test_plain_h5py_reads_the_blocks_which_sum_to_the_forces(tmp_path):
    changes = {"lattice.extents": [4, 8, 12, 4], "run.trajectories": 5, "run.blocks_every": 2}
    result = lattice_mpi.run(write_run_file(tmp_path, changes))
    with h5py.File(result["checkpoint"]) as file:
        assert file["blocks/trajectory"][...].tolist() == [2, 4]
        assert file.attrs["code_version"].decode() == lattice_mpi.__version__
        for force in ("F1", "F2", "FG"):
            blocks = file["blocks"][force][...]
            assert blocks.shape == (2, 2, 4, 6, 2)
            starts = file["statistics"][f"{force}_start"][[1, 3]]
            assert blocks.sum(axis=(1, 2, 3, 4)) == pytest.approx(starts, rel=1e-12)


@pytest.mark.parametrize("format", ["hdf5", "nersc"])
def test_a_saved_field_holds_the_links_of_its_trajectory(tmp_path, format):
    changes = {"run.trajectories": 4, "run.save_every": 2, "run.save_format": format}
    result = lattice_mpi.run(gauge_run(tmp_path, changes | {"run.blocks_every": 0}))
    run = read_run(result["output"])
    assert list(run.fields) == [2, 4]
    assert len(run.stretches[0].blocks("FG")[0]) == 0
    saved = read_links(run.fields[4], ProcessGrid((4, 4, 4, 4)), 2)
    assert saved == pytest.approx(read_field(run.checkpoint, WHOLE), abs=1e-15)


@pytest.mark.mpi
def test_a_smaller_start_field_is_repeated_and_then_no_longer_needed(tmp_path):
    small = lattice_mpi.run(gauge_run(tmp_path / "small"))
    changes = {"lattice.extents": [12, 8, 4, 4], "run.start": small["checkpoint"]}
    large = gauge_run(tmp_path, changes | {"run.trajectories": 0})
    cli("run", large, ranks=2)
    expected = np.tile(read_field(small["checkpoint"], WHOLE), (3, 2, 1, 1, 1, 1, 1))
    assert np.array_equal(read_field(read_run(tmp_path / "out").checkpoint, WHOLE), expected)
    small["checkpoint"].unlink()
    assert lattice_mpi.run(large, {"run.trajectories": 1})["trajectories"] == 1


def test_it_starts_from_a_field_of_hirep(tmp_path):
    start = shared("files/su2_8x8x8x8nc2rFUNnf2b2.200000m0.720000n100")
    changes = {"lattice.extents": [8, 8, 8, 8], "run.start": start, "run.trajectories": 0}
    with h5py.File(lattice_mpi.run(gauge_run(tmp_path, changes))["checkpoint"]) as file:
        assert file.attrs["plaquette"] == pytest.approx(0.6138, abs=0.01)


@pytest.mark.parametrize(
    ("changes", "message"),
    [({"run.start": "absent"}, "absent"), ({"run.output": "run.toml/out"}, "run.output.*a file")],
)
def test_a_bad_path_is_refused_before_anything_is_written(tmp_path, changes, message):
    with pytest.raises(lattice_mpi.InputError, match=message):
        lattice_mpi.run(gauge_run(tmp_path, changes))
    assert os.listdir(tmp_path) == ["run.toml"]


def test_forced_accepts_free_a_hot_start_that_would_stick(tmp_path, capsys):
    changes = {
        "lattice.extents": [8, 8, 8, 8],
        "integrator.steps": [3],
        "integrator.tau": 1.0,
        "run.trajectories": 25,
        "run.thermalise": 20,
    }
    lattice_mpi.run(gauge_run(tmp_path / "stuck", changes | {"run.forced_accepts": 0}))
    assert columns(tmp_path / "stuck/out")["plaquette"][-1] < 0.45
    assert "20 rejections in a row" in capsys.readouterr().err
    lattice_mpi.run(gauge_run(tmp_path / "free", changes), verbose=True)
    assert capsys.readouterr().out.count(" forced ") == 10
    assert columns(tmp_path / "free/out")["plaquette"][-1] > 0.55


def test_a_change_of_physics_is_bad_input_and_changes_nothing(tmp_path):
    run_file = gauge_run(tmp_path)
    lattice_mpi.run(run_file)
    before = contents(tmp_path)
    refusal = cli("run", run_file, "--set", "action.beta=2.3", ranks=2, status=2).stderr
    assert refusal.count("action.beta: 2.2 in the folder, 2.3 now") == 1
    assert contents(tmp_path) == before


def test_a_verbose_log_gets_one_plain_line_a_trajectory(tmp_path):
    done = cli("run", gauge_run(tmp_path, {"run.trajectories": 3}), "--verbose")
    *lines, last = done.stdout.splitlines()
    assert [line.split()[:2] for line in lines] == [["trajectory", f"{n}/3"] for n in (1, 2, 3)]
    assert last.startswith("done")
    assert (done.stdout + done.stderr).replace("\n", "").isprintable()
    rows = csv.DictReader(cli("export", tmp_path / "out").stdout.splitlines())
    for row, line in zip(rows, lines, strict=True):
        assert f"plaquette {float(row['plaquette']):.6f}" in line


@pytest.mark.parametrize("ranks", [None, 2])
def test_a_terminal_gets_a_bar_with_the_time_left(tmp_path, ranks):
    screen, terminal = pty.openpty()
    fcntl.ioctl(terminal, termios.TIOCSWINSZ, struct.pack("4H", 24, 100, 0, 0))
    job = start_cli("run", gauge_run(tmp_path), ranks=ranks, stdout=terminal, stderr=terminal)
    os.close(terminal)
    shown = b""
    with suppress(OSError):  # how Linux says that the other side has closed
        while chunk := os.read(screen, 4096):
            shown += chunk
    os.close(screen)
    assert finish(job).returncode == 0, shown.decode()
    assert b"| 2/2, 00:00 left, plaquette" in shown
    assert b"trajectory 1/2" not in shown


@pytest.mark.parametrize(("silence", "numbers"), [(1e9, [1, 3, 5, 8, 10]), (0, range(1, 11))])
def test_a_log_gets_the_first_trajectory_each_quarter_and_no_long_silence(
    tmp_path, capsys, monkeypatch, silence, numbers
):
    monkeypatch.setattr(progress, "LONGEST_SILENCE_SECONDS", silence)
    lattice_mpi.run(gauge_run(tmp_path, {"run.trajectories": 10}))
    lines = capsys.readouterr().out.splitlines()
    assert [line.split()[1] for line in lines] == [f"{number}/10" for number in numbers]
    assert all(line.endswith(" left") for line in lines[1:-1])
