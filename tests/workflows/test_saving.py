"""What a run keeps by default, and what its configurations say of themselves."""

import os
import resource
import shutil

import pytest

import lattice_mpi
from benchmarks.kills import outcome
from lattice_mpi import InputError, info, read_settings
from lattice_mpi.files import partial_file, write_text
from lattice_mpi.measurements.suite import Measurer
from lattice_mpi.storage.reader import read_run
from tests.support import cli, data, finish, start_cli, write_run_file
from tests.workflows.jobs import gauge_run


def saved(run_file, changes=()):
    return read_run(lattice_mpi.run(run_file, changes)["output"]).fields


def test_configurations_are_saved_after_thermalisation_and_their_size_is_announced(
    tmp_path, capsys
):
    fields = saved(gauge_run(tmp_path, {"run.trajectories": 45, "run.thermalise": 20}))
    assert list(fields) == [30, 40]
    assert "from trajectory 30; 2 of them will take 131.1 kB" in capsys.readouterr().err
    assert sum(map(os.path.getsize, fields.values())) == pytest.approx(131_100, rel=0.05)


def test_without_a_stated_thermalisation_all_are_saved_and_the_first_are_marked(tmp_path):
    fields = saved(
        gauge_run(
            tmp_path, {"run.trajectories": 200, "integrator.tau": 1.0, "integrator.steps": [6]}
        )
    )
    assert list(fields) == list(range(10, 201, 10))
    assert (info(fields[10])["thermalised"], info(fields[200])["thermalised"]) == (False, True)


def test_a_resumed_run_keeps_the_choices_that_its_file_leaves_open(tmp_path):
    run_file = gauge_run(tmp_path, {"run.checkpoint_every": 1})
    first = {"run.keep_checkpoints": 100, "run.save_every": 3, "run.thermalise": 2}
    saved(run_file, first | {"run.trajectories": 4})
    assert list(saved(run_file, {"run.trajectories": 6})) == [3, 6]
    assert len(os.listdir(tmp_path / "out/checkpoints")) == 7
    assert read_run(tmp_path / "out").thermalise == 2
    saved(run_file, {"run.trajectories": 7, "run.keep_checkpoints": 2})
    assert len(os.listdir(tmp_path / "out/checkpoints")) == 2


@pytest.mark.parametrize("format", ["hdf5", "nersc", "ildg"])
def test_the_stamp_is_kept_in_every_format_with_room_and_by_convert(tmp_path, format):
    changes = {"run.save_every": 1, "run.thermalise": 1, "run.save_format": format}
    fields = saved(write_run_file(tmp_path, changes | {"action.c1": -0.331}))
    converted = lattice_mpi.convert(fields[2], tmp_path / "converted.ildg")["output"]
    assert [info(path)["thermalised"] for path in (*fields.values(), converted)] == [
        False,
        True,
        True,
    ]
    made_with = info(converted)["made_with"]
    assert (made_with["action.gauge"], made_with["fermions.1.mass"]) == ("iwasaki", -0.5)


def test_a_configuration_waits_for_its_sign(tmp_path, monkeypatch):
    changes = {"action.flavours": 3, "integrator.steps": [1, 1], "run.save_every": 2}
    whole, broken = (write_run_file(tmp_path / name, changes) for name in ("whole", "broken"))
    saved(whole)

    def stop(*_):
        raise lattice_mpi.Stopped("stopped")

    with monkeypatch.context() as patch, pytest.raises(lattice_mpi.Stopped):
        patch.setattr(Measurer, "weights", stop)
        saved(broken)
    assert not read_run(broken.with_name("out")).fields
    assert info(saved(broken)[2])["determinant_sign"] == 1
    assert outcome(broken.with_name("out")) == outcome(whole.with_name("out"))


def test_fermions_without_a_mass_are_refused():
    with pytest.raises(InputError, match=r"action.flavours: these fermions have no mass"):
        read_settings(data("defaults/no_mass.toml"))


def test_two_steps_mean_two_levels_in_the_shorthand_too(tmp_path):
    settings = read_settings(write_run_file(tmp_path, {"integrator.steps": [3, 2]}))
    assert settings.integrator.levels == (0, 0, 1)


@pytest.mark.parametrize("changes", [[], ["action.mu=0.3", "integrator.steps=1000,100,100"]])
def test_a_trajectory_too_long_to_list_is_refused_under_a_cap_on_memory(tmp_path, changes):
    def cap():
        resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9,) * 2)

    run_file = shutil.copy(data("defaults/masses32.toml"), tmp_path)
    done = finish(start_cli("run", run_file, *(f"--set={x}" for x in changes), preexec_fn=cap), 60)
    assert done.returncode == 2 and "integrator.levels" in done.stderr
    assert os.listdir(tmp_path) == ["masses32.toml"]


def test_a_failed_write_names_the_file_and_the_cure(tmp_path):
    def cap():
        resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))

    done = finish(start_cli("init", tmp_path, preexec_fn=cap))
    assert done.returncode == 1 and "run.toml: File too large; raise the limit" in done.stderr
    assert not os.listdir(tmp_path)


def test_a_write_removes_what_a_killed_one_left(tmp_path):
    for name in ("mine", "another"):
        partial_file(tmp_path / name).touch()
    write_text(tmp_path / "mine", "text")
    assert len(os.listdir(tmp_path)) == 2


def test_a_folder_whose_name_is_not_utf_8(tmp_path):
    home = tmp_path / os.fsdecode(b"caf\xe9")
    saved(gauge_run(home, {"measure.every": 2, "measure.flow_time": 0}))
    strict = {"PYTHONIOENCODING": "utf-8:strict"}
    assert "caf" in cli("status", tmp_path, env=strict).stdout
    assert "caf" in cli("export", tmp_path, "--measurements", env=strict).stdout
