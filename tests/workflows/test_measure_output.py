"""`measure` on many fields: their noise, what it keeps, and their averages."""

import os
import shutil
import signal
from pathlib import Path

import numpy as np
import pytest

import lattice_mpi
from lattice_mpi import InputError, Stopped, measure
from lattice_mpi.measurements.suite import Measurer
from lattice_mpi.parallel.partition import Partition
from lattice_mpi.storage.formats.writing import write_field
from lattice_mpi.storage.reader import read_run
from tests.reference import group
from tests.support import cli, write_run_file

QUICK = {"measure.flow_time": 0, "measure.eigenvalues": False, "measure.every": 1}
RUN = QUICK | {"run.trajectories": 4, "run.thermalise": 1, "run.save_every": 1, "run.seed": None}


@pytest.fixture(scope="module")
def made(tmp_path_factory):
    """A run file, and the fields that its run saved and measured."""
    run_file = write_run_file(tmp_path_factory.mktemp("made"), RUN)
    run = read_run(lattice_mpi.run(run_file, {"run.seed": 9})["output"])
    return run_file, list(run.fields.values())


def numbers(result):
    return [field["fermions"][0]["c_pp"] for field in result["fields"]]


def test_fields_with_one_number_get_different_noise(tmp_path):
    """They are nearly free, where c_pp(2) is 0.02969. One source for all gives 0.01863(2)."""
    rng, extents = np.random.default_rng(4), (4, 4, 4, 4)
    paths = [tmp_path / f"lat.{number}" for number in range(12)]
    for path in paths:
        links = group.random_group(rng, (*extents, 4), "SU2", roughness=0.003)
        write_field(path, links, Partition(extents), "nersc", trajectory=1)
    found = np.array(
        numbers(measure(write_run_file(tmp_path, QUICK | {"action.mass": 0.1}), paths))
    )
    error = found[:, 2].std(ddof=1) / np.sqrt(len(paths))
    assert error > 1e-3 and found[:, 2].mean() == pytest.approx(0.02969, abs=3 * error)


def test_a_saved_field_gets_the_noise_that_it_had_in_its_run(made, tmp_path):
    run_file, fields = made
    moved = shutil.copy(fields[2], tmp_path)
    in_run = read_run(run_file.with_name("out")).measurements[3]["fermions/0/c_pp"]
    assert numbers(measure(run_file, moved))[0] == pytest.approx(in_run, rel=1e-3)
    assert numbers(measure(run_file, moved, {"run.seed": 2}))[0] != pytest.approx(in_run, rel=1e-2)


def test_bad_files_are_named_and_the_others_are_measured(made, tmp_path):
    run_file, fields = made
    cut = tmp_path / "cut.h5"
    cut.write_bytes(fields[0].read_bytes()[:30_000])
    done = cli("measure", run_file, fields[0], cut, "absent", fields[1], "--json", status=2).json
    assert [field["trajectory"] for field in done["fields"]] == [1, 2]
    assert [each["file"] for each in done["unreadable"]] == [str(cut), "absent"]
    assert any("cut.h5 is damaged" in warning for warning in done["warnings"])


def stopping_at(patch, stopped_at):
    """The trajectories that are measured from now on; a signal comes with this one."""
    original, measured = Measurer.measure, []

    def signalled(measurer, trajectory, interrupt):
        measured.append(trajectory)
        if trajectory == stopped_at:
            os.kill(os.getpid(), signal.SIGTERM)
        return original(measurer, trajectory, interrupt)

    patch.setattr(Measurer, "measure", signalled)
    return measured


def test_a_stopped_job_resumes_with_the_fields_that_are_left(made, tmp_path, monkeypatch):
    run_file, fields = made
    whole, output = measure(run_file, fields), tmp_path / "results"
    with monkeypatch.context() as patch, pytest.raises(Stopped, match="holds 2 of 4 fields"):
        stopping_at(patch, 3)
        measure(run_file, fields, output=output)
    min((output / "results").iterdir()).write_text('{"format_version": 1, "rec')
    measured = stopping_at(monkeypatch, None)
    resumed = measure(run_file, fields, output=output)
    assert measured == [1, 3, 4]
    assert numbers(resumed) == numbers(whole) and resumed["averages"] == whole["averages"]
    with pytest.raises(InputError, match=r"measure.hits: 1 in the folder, 2 now"):
        measure(run_file, fields, {"measure.hits": 2}, output=output)


def test_a_stop_without_a_folder_gives_what_is_done(made, monkeypatch):
    run_file, fields = made
    stopping_at(monkeypatch, 3)
    result = measure(run_file, fields)
    assert len(result["fields"]) == 2 and result["unmeasured"] == list(map(str, fields[2:]))


@pytest.mark.mpi
def test_two_ranks_resume_what_one_began(made, tmp_path):
    run_file, fields = made
    first = measure(run_file, fields[:1], output=tmp_path)
    words = ("measure", run_file, *fields[:2], "absent", "--output", tmp_path, "--json")
    done = cli(*words, ranks=2, status=2).json
    assert done["fields"][0] == first["fields"][0] and len(os.listdir(tmp_path / "results")) == 2


def test_the_output_may_not_be_a_run_or_a_file(made):
    run_file, fields = made
    for output, message in ((run_file.with_name("out"), "holds a run"), (run_file, "is a file")):
        with pytest.raises(InputError, match=message):
            measure(run_file, fields, output=output)


def test_what_only_a_chain_needs_cannot_be_at_fault(made, tmp_path):
    faulty = {"integrator.steps": [1, 2, 3, 4, 0], "action.terms": {"FX": {}}, "action.mu": [2, 1]}
    faulty |= {"solver.forces": {"F9": {"history": 0}}, "run.forced_accepts": 9}
    assert len(measure(write_run_file(tmp_path, QUICK | faulty), made[1][0])["fields"]) == 1


@pytest.mark.parametrize("in_its_folder", [True, False])
def test_averages_leave_out_what_is_not_thermalised(made, tmp_path, in_its_folder):
    run_file, fields = made
    if not in_its_folder:
        fields = [Path(shutil.copy(path, tmp_path)) for path in fields]
    result = measure(run_file, fields[::-1], {"measure.mesons": False})
    assert [field["thermalised"] for field in result["fields"]] == [True, True, True, False]
    assert result["averages"]["left_out"] == [str(fields[0])]
    of_run = lattice_mpi.status(run_file.with_name("out"))["plaquette"]["value"]
    assert result["averages"]["plaquette"]["value"] == pytest.approx(of_run)
    assert not any("differs" in warning for warning in result["warnings"])


def test_it_says_when_its_action_is_not_the_fields_own(made):
    run_file, fields = made
    result = measure(run_file, fields, {"action.mass": 0.1, "measure.mesons": False})
    (warning,) = (text for text in result["warnings"] if "differs" in text)
    assert "and 3 more files, which had fermions.1.mass -0.5 (0.1 in the run file)" in warning


def test_fields_of_two_ensembles_are_not_averaged(made, tmp_path):
    run_file, fields = made
    other = lattice_mpi.run(write_run_file(tmp_path, {"action.beta": 2.0, "run.thermalise": 0}))
    found = measure(run_file, [*fields, other["checkpoint"]], {"measure.mesons": False})["averages"]
    assert (
        found["plaquette"]["value"] is None and "several ensembles" in found["plaquette"]["reason"]
    )
