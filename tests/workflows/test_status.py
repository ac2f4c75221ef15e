import fcntl
import math
import re
import subprocess
import sys

import numpy as np
import pytest

import lattice_mpi
from lattice_mpi.cli.status import describe
from tests.storage.fields import cut_short, random_links
from tests.storage.made_up import extend, row_of, settings_for, writing
from tests.support import cli

SELDOM = 1000


def warnings_with(folder, edit):
    return "\n".join(lattice_mpi.status(extend(folder, 200, every=SELDOM, edit=edit))["warnings"])


def test_averages_leave_out_thermalisation(tmp_path):
    summary = lattice_mpi.status(extend(tmp_path, 60, {"run.thermalise": 10}, every=SELDOM))
    rows = [row_of(number, ()) for number in range(11, 61)]
    for estimate, values in [
        (summary["plaquette"], [row["plaquette"] for row in rows]),
        (summary["exp_minus_dh"], [math.exp(-row["delta_h"]) for row in rows]),
        (summary["acceptance"]["counted"], [row["accepted"] for row in rows]),
    ]:
        assert estimate["value"] == pytest.approx(np.mean(values))
        assert estimate["error"] == pytest.approx(np.std(values) / math.sqrt(50), rel=0.5)
    assert all(0 < estimate["value"] <= 1 for estimate in summary["acceptance"].values())
    assert (summary["trajectories"], summary["target"], summary["state"]) == (
        60,
        100,
        "interrupted",
    )
    assert (summary["mvm_per_trajectory"], summary["seconds_per_trajectory"]) == (500, 2)
    assert summary["seconds_left"] == pytest.approx(40 * 2.02)
    assert summary["warnings"] == []


def test_it_shows_where_the_time_goes(tmp_path):
    summary = lattice_mpi.status(extend(tmp_path, 3))
    text = describe(summary)
    assert summary["seconds"].pop("forces") == pytest.approx({"F1": 0.5, "F2": 0.5, "FG": 0.5})
    assert summary["seconds"] == pytest.approx(
        {"link_updates": 0.2, "other": 0.3, "output": 0.02, "halo_waits": 0.05, "reductions": 0.01}
    )
    assert "force F2 24.8% 0.5 s" in " ".join(text.split())


def test_stretches_are_kept_apart(tmp_path):
    extend(tmp_path, 4)
    extend(tmp_path, 9, {"action.mu": [0.1]}, edit=lambda row: {"mvm": 900})
    summary = lattice_mpi.status(tmp_path)
    assert [
        (stretch["first"], stretch["last"], stretch["mu"], stretch["mvm_per_trajectory"])
        for stretch in summary["stretches"]
    ] == [(1, 4, [0.3], 500), (5, 9, [0.1], 900)]
    assert summary["mvm_per_trajectory"] == 900


@pytest.mark.parametrize("done", [0, 2, 3])
def test_too_little_data_gives_null(tmp_path, done):
    extend(tmp_path, done, {"run.thermalise": 2})
    summary = cli("status", tmp_path, "--json").json
    assert summary["trajectories"] == done
    assert summary["plaquette"]["error"] is None
    assert (summary["mvm_per_trajectory"] is None) == (done <= 2)
    assert f"{done} of 100" in describe(summary)


def test_the_states(tmp_path):
    extend(tmp_path, 2)
    with writing(settings_for(tmp_path)):
        assert lattice_mpi.status(tmp_path)["state"] == "running"
    (tmp_path / "STOP").touch()
    assert lattice_mpi.status(tmp_path)["state"] == "held"
    extend(tmp_path, 2, {"run.trajectories": 2})
    assert lattice_mpi.status(tmp_path)["state"] == "finished"


def test_it_warns_of_exp_minus_dh_away_from_one(tmp_path):
    assert "not 1" in warnings_with(tmp_path, lambda row: {"delta_h": row["delta_h"] + 0.2})


@pytest.mark.parametrize("spike", [50.0, -1e4, math.inf, math.nan])
def test_it_warns_of_spikes(tmp_path, spike):
    found = warnings_with(
        tmp_path, lambda row: {"delta_h": spike} if row["trajectory"] == 77 else {}
    )
    assert "1 of 200 trajectories, most recently in trajectory 77" in found


def test_it_warns_of_a_low_acceptance(tmp_path):
    assert "only 0.00" in warnings_with(tmp_path, lambda row: {"accepted": 0})


def test_it_names_damaged_files_before_and_after_they_are_set_aside(tmp_path):
    cut_short(extend(tmp_path, 2) / "checkpoints/checkpoint-00000002.h5")
    assert "checkpoint-00000002.h5 is damaged" in lattice_mpi.status(tmp_path)["warnings"][0]
    assert "set aside" in lattice_mpi.status(extend(tmp_path, 3))["warnings"][0]


@pytest.mark.parametrize("command", ["status", "export"])
def test_it_needs_neither_mpi_nor_numba_nor_file_locks(tmp_path, command):
    script = (
        "import sys; sys.modules.update(mpi4py=None, numba=None);"
        "from lattice_mpi.cli.main import main; sys.exit(main())"
    )
    folder = extend(tmp_path, 2)
    with (folder / "checkpoints/checkpoint-00000002.h5").open() as held:
        fcntl.flock(held, fcntl.LOCK_EX)  # a reader that asked for a lock would now fail
        done = subprocess.run([sys.executable, "-c", script, command, folder], capture_output=True)
    assert (done.returncode, done.stderr) == (0, b"")
    assert b"damaged" not in done.stdout


def test_a_folder_that_is_no_run_is_bad_input(tmp_path):
    assert "not a run folder" in cli("status", tmp_path, status=2).stderr


def test_stretches_are_numbered_for_the_reader_and_for_python(tmp_path):
    extend(tmp_path, 2)
    summary = lattice_mpi.status(extend(tmp_path, 5, {"action.mu": [0.1]}))
    last = summary["stretches"][-1]
    assert (last["number"], last["index"]) == (2, 1)
    assert lattice_mpi.load_run(tmp_path, stretch=1).columns["trajectory"][0] == last["first"]
    assert re.search(r"stretch 2 .*\n  in Python +load_run\(folder, stretch=1\)", describe(summary))
    with pytest.raises(lattice_mpi.InputError, match=r"Python counts from 0, and .* from 1"):
        lattice_mpi.load_run(tmp_path, stretch=2)


@pytest.mark.parametrize("lost", [math.nan, math.inf, -math.inf])
def test_a_delta_h_that_is_not_finite_is_a_rejection(tmp_path, lost):
    def edit(row):
        return {"delta_h": lost, "accepted": 0} if row["trajectory"] % 4 == 0 else {"accepted": 1}

    summary = lattice_mpi.status(extend(tmp_path, 80, every=SELDOM, edit=edit))
    assert summary["exp_minus_dh"]["value"] == pytest.approx(0.75, abs=0.05)
    assert summary["acceptance"]["counted"]["value"] == 0.75
    assert all(0.6 < each["value"] <= 0.75 for each in summary["acceptance"].values())


@pytest.mark.parametrize(
    ("waste", "warning"),
    [
        ({"mvm_abandoned": 400}, "took 20% of the MVMs"),
        ({"mvm_abandoned": 40}, None),
        ({}, "in 5 of 20 trajectories; solver.method"),
    ],
)
def test_it_reports_solves_that_fell_back_on_cg(tmp_path, waste, warning):
    def edit(row):
        fell_back = row["trajectory"] % 4 == 0
        return {
            name: value * fell_back for name, value in (waste | {"solver_fallbacks": 3}).items()
        }

    summary = lattice_mpi.status(extend(tmp_path, 20, every=SELDOM, edit=edit))
    assert "15 solves in 5 trajectories" in describe(summary)
    expected = waste["mvm_abandoned"] / 4 if waste else None
    assert summary["fallbacks"]["mvm_per_trajectory"] == expected
    assert [warning in text for text in summary["warnings"]] == [True] * bool(warning)


def test_it_reports_the_checks_of_reversibility(tmp_path):
    assert "not checked" in describe(lattice_mpi.status(extend(tmp_path, 1)))
    checks = [
        {"delta_h": 1e-9, "link": 2e-12, "passed": 1},
        {"delta_h": -3e-4, "link": 1e-12, "passed": 0},
        {"failed": 1},
    ]
    with writing(settings_for(tmp_path)) as (writer, grid):
        for number, check in enumerate(checks, start=2):
            writer.append(row_of(number, ("F1", "F2", "FG")), {})
            writer.add_record("checks", check, 1.0)
        writer.checkpoint(random_links(grid.extents, seed=0))
    summary = lattice_mpi.status(tmp_path)
    assert "1 of 3 checks passed; H was off by at most 3.0e-04, a link by 2.0e-12" in describe(
        summary
    )
    assert summary["reversibility"]["failed"] == [3, 4]
    assert "2 of 3 reversibility checks failed" in summary["warnings"][0]


def test_it_warns_of_runs_that_share_their_random_numbers(tmp_path):
    for name, seed in (("a", 1), ("b", 2), ("c", 1)):
        extend(tmp_path / name, 0, {"run.seed": seed})
    assert "warning: a, c draw the same random numbers" in describe(lattice_mpi.status(tmp_path))
