"""No new run repeats the random numbers that made its start field."""

import shutil
from itertools import combinations

import numpy as np
import pytest

import lattice_mpi
from benchmarks.kills import outcome
from lattice_mpi.storage.field import read_field
from lattice_mpi.storage.reader import read_run
from tests.storage.fields import WHOLE
from tests.support import write_run_file
from tests.workflows.jobs import gauge_run

# So short that a trajectory's change of the links is its momenta.
SHORT = {"integrator.tau": 0.001, "run.trajectories": 3, "run.save_every": 1}


def run_from(start, folder, changes=()):
    changes = SHORT | {"run.start": start, "run.output": folder.name} | dict(changes)
    return read_run(lattice_mpi.run(gauge_run(folder.parent, changes))["output"])


def momenta(run):
    links = [read_field(path, WHOLE) for path in run.fields.values()]
    return np.diff(links, axis=0).view(float).reshape(len(links) - 1, -1)


def largest_correlation(first, second):
    ours, theirs = momenta(first), momenta(second)
    return np.abs(np.corrcoef(ours, theirs)[: len(ours), len(ours) :]).max()


def test_no_two_runs_of_a_family_share_momenta(tmp_path, caplog):
    first = run_from("cold", tmp_path / "first")
    second = run_from(first.fields[3], tmp_path / "second")
    third = run_from(second.checkpoint, tmp_path / "third", {"run.seed": 2})
    fourth = run_from(third.fields[3], tmp_path / "fourth")
    fifth = run_from(fourth.fields[3], tmp_path / "fifth", {"run.seed": 2})
    midway = run_from(first.fields[1], tmp_path / "midway")
    other_beta = run_from(first.fields[3], tmp_path / "other-beta", {"action.beta": 2.3})
    for pair in combinations([first, second, third, fourth, fifth, midway, other_beta], 2):
        assert largest_correlation(*pair) < 5 / np.sqrt(4**4 * 4 * 3)  # five standard errors
    assert third.stream == 2  # a seed that is new is taken as it is
    assert not caplog.text


@pytest.mark.parametrize("from_a_field", [False, True])
def test_a_run_with_the_numbers_of_its_neighbour_is_warned_of(tmp_path, caplog, from_a_field):
    start = run_from("cold", tmp_path / "origin/out").checkpoint if from_a_field else "cold"
    first, second = (run_from(start, tmp_path / name) for name in ("first", "second"))
    assert largest_correlation(first, second) > 0.99
    assert caplog.text.count(f"the same random numbers as {first.folder}") == 1


def test_a_derived_seed_outlives_the_start_field(tmp_path):
    start = run_from("cold", tmp_path / "origin/out").checkpoint
    whole = run_from(start, tmp_path / "whole/out")
    run_from(start, tmp_path / "pieces/out", {"run.trajectories": 1})
    start.unlink()
    assert outcome(run_from(start, tmp_path / "pieces/out").folder) == outcome(whole.folder)


@pytest.mark.parametrize("format", ["hdf5", "nersc", "ildg"])
def test_saved_and_converted_fields_carry_their_seeds(tmp_path, caplog, format):
    first = run_from("cold", tmp_path / "first/out", {"run.seed": 5, "run.save_format": format})
    moved = shutil.move(first.fields[3], tmp_path / "moved")
    lattice_mpi.convert(moved, tmp_path / "converted", format="nersc")
    fields = (moved, tmp_path / "converted")
    runs = [
        run_from(field, tmp_path / f"from-{field.name}/out", {"run.seed": 5}) for field in fields
    ]
    assert runs[0].stream == runs[1].stream != 5
    assert not caplog.text


def test_a_format_without_room_for_seeds_is_known_by_its_folder(tmp_path):
    field = run_from("cold", tmp_path / "first/out", {"run.save_format": "hirep"}).fields[3]
    assert run_from(field, tmp_path / "second/out").stream != 1


def test_a_new_folder_draws_a_seed_which_it_prints_keeps_and_can_be_repeated_by(tmp_path, capsys):
    def run(name, total, seed=None):
        changes = {"run.seed": seed, "run.trajectories": total}
        return lattice_mpi.run(gauge_run(tmp_path / name, changes))

    first, second = run("first", 2), run("second", 4)
    assert f"seed {first['seed']}," in capsys.readouterr().err
    assert run("first", 4)["seed"] == first["seed"] != second["seed"]
    assert lattice_mpi.status(first["output"])["seed"] == first["seed"]
    again = run("again", 4, first["seed"])
    assert outcome(again["output"]) == outcome(first["output"]) != outcome(second["output"])


@pytest.mark.parametrize("seed", [None, 1])
def test_scans_at_two_couplings_share_no_seed(tmp_path, seed):
    run_file, seeds = write_run_file(tmp_path, {"run.trajectories": 0, "run.seed": seed}), []
    for beta in (2.2, 2.3, 2.2):
        changes = {"action.beta": beta, "run.output": f"beta{beta}"}
        seeds += [x["seed"] for x in lattice_mpi.scan(run_file, [0.1, 0.3], None, changes)["runs"]]
    assert len(set(seeds)) == 4 and seeds[4:] == seeds[:2]


def test_a_scan_from_a_point_of_a_scan_differs_from_all_its_points(tmp_path):
    run_file = write_run_file(tmp_path, {"run.trajectories": 0})
    first = lattice_mpi.scan(run_file, [0.1, 0.3])["runs"]
    again = {"run.start": first[0]["checkpoint"], "run.output": "again"}
    second = lattice_mpi.scan(run_file, [0.1, 0.3], overrides=again)["runs"]
    # As a run file that `tune` writes from a point: it has that point's settings.
    point = read_run(second[1]["output"])
    changes = {"run.start": point.checkpoint, "run.seed": point.settings.run.seed}
    tuned = lattice_mpi.run(run_file, changes | {"run.output": "tuned"})
    assert len({read_run(each["output"]).stream for each in [*first, *second, tuned]}) == 5
