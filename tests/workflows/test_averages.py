"""What enters a run's averages, and which errors it prints."""

import math
import shutil

import numpy as np
import pytest

import lattice_mpi
from lattice_mpi import InputError, load_run, status
from lattice_mpi.cli.status import describe
from lattice_mpi.interop.sources import load_chains
from lattice_mpi.storage.reader import read_run
from tests.analysis.made_up import M_PCAC, records
from tests.storage.fields import random_links
from tests.storage.made_up import extend, row_of, settings_for, writing
from tests.support import cli, data
from tests.workflows.test_export import rows_of

SELDOM = 1000


def settling(decay):
    return lambda row: {"plaquette": row["plaquette"] - 0.4 * math.exp(-row["trajectory"] / decay)}


def agrees(estimate, truth):
    return abs(estimate["value"] - truth) < 3 * estimate["error"]


@pytest.mark.parametrize("stated", [None, 5])
def test_the_hot_start_is_left_out_everywhere(tmp_path, stated):
    changes = {"run.thermalise": stated, "measure.every": 2}
    folder = extend(tmp_path, 300, changes, every=SELDOM, edit=settling(8))
    found = status(folder)
    cut = found["thermalise"]
    assert 25 < cut < 100 and found["thermalisation"] == {"source": "plaquette", "drifts": False}
    assert agrees(found["plaquette"], 0.6) and found["plaquette"]["error"] < 0.001
    assert found["measured"]["count"] == 150 - cut // 2
    assert f"leave out the first {cut}, in which the plaquette drifts" in describe(found)
    assert any("beyond run.thermalise = 5" in x for x in found["warnings"]) == bool(stated)
    assert load_run(folder).columns["trajectory"][0] == cut + 1
    assert len(rows_of(folder, thermalised=True)) == len(load_chains([folder], None, [])[0])
    assert len(rows_of(folder, thermalised=True)) == 300 - cut


def test_a_run_that_still_drifts_has_no_averages_but_takes_the_users_cut(tmp_path):
    folder = extend(tmp_path, 200, {"measure.every": 2}, every=SELDOM, edit=settling(400))
    found = status(folder)
    for estimate in (found["plaquette"], found["exp_minus_dh"], found["measured"]["rectangle"]):
        assert estimate["value"] is None and "still drifts" in estimate["reason"]
    assert found["mvm_per_trajectory"] == 500 and "still thermalising" in describe(found)
    assert rows_of(folder, thermalised=True) == []
    with pytest.raises(InputError, match="still drifts"):
        load_run(folder)

    own = cli("status", folder, "--thermalise", "150", "--json").json
    last = load_run(folder, thermalise=150).columns["plaquette"]
    assert (own["thermalise"], len(last)) == (150, 50)
    assert own["plaquette"]["value"] == pytest.approx(last.mean())
    assert len(cli("export", folder, "--thermalise", "150").stdout.splitlines()) == 51
    assert "--thermalise" in cli("status", folder, "--thermalise=-1", status=2).stderr


def test_the_tuners_quark_mass_follows_the_cut(tmp_path):
    found = records(200)
    for number in range(1, 41):
        found[number]["fermions/0/c_ap"] = 3 * found[number]["fermions/0/c_ap"]
    changes = {"lattice.extents": [32, 2, 2, 2], "measure.every": 1, "run.blocks_every": 0}

    def hot(row):
        return {"plaquette": row["plaquette"] - 0.1 * (row["trajectory"] <= 40)}

    folder = extend(tmp_path, 200, changes, every=SELDOM, edit=hot, measure=found.get)
    for given in (None, 50):
        (mass,) = load_chains([folder], given, [])[0].pcac
        assert mass.value == pytest.approx(M_PCAC, abs=3 * mass.error) and mass.error < 0.001


def run_of(name, tmp_path, *extensions):
    run_file = shutil.copy(data(f"defaults/{name}.toml"), tmp_path)
    for changes in ({}, *extensions):
        folder = lattice_mpi.run(run_file, changes | {"run.save_every": 0})["output"]
    return folder


def test_a_run_that_accepted_nothing_has_no_errors(tmp_path):
    found = status(run_of("stuck", tmp_path))
    assert found["autocorrelation_time"]["value"] is None
    for estimate in (found["plaquette"], found["acceptance"]["counted"], found["exp_minus_dh"]):
        assert estimate["value"] is not None and estimate["error"] is None
        assert "no trajectory was accepted" in estimate["reason"]


def test_a_short_run_shows_its_plaquette_without_an_error(tmp_path):
    found = status(extend(tmp_path, 5))["plaquette"]
    assert found["value"] == pytest.approx(0.6, abs=0.02) and found["error"] is None


def test_a_raised_flow_time_keeps_the_earlier_flows(tmp_path):
    folder = run_of("flow_time", tmp_path, {"run.trajectories": 42, "measure.flow_time": 1.5})
    t0 = status(folder)["measured"]["t0"]
    assert t0["count"] == 32 and t0["value"] == pytest.approx(0.33, abs=0.05)


def test_a_changed_interval_keeps_the_autocorrelation_time(tmp_path):
    folder = run_of("uneven", tmp_path, {"run.trajectories": 3000, "measure.every": 100})
    ours = status(folder, thermalise=200)["measured"]["rectangle"]
    theirs = load_run(folder, thermalise=200).to_pyerrors()["rectangle"]
    theirs.gamma_method()
    (time,) = theirs.e_tauint.values()
    assert ours["autocorrelation_time"]["value"] == pytest.approx(time, rel=0.02)
    assert ours["error"] == pytest.approx(theirs.dvalue, rel=0.1)


def signed_run(folder, sign_of, total=400):
    """Its plaquette and rectangle are higher by 0.1 where the determinant is negative."""
    changes = {"action.flavours": 3, "measure.every": 2, "run.thermalise": 0}
    settings = settings_for(folder, changes)
    with writing(settings) as (writer, grid):
        for number in range(1, total + 1):
            row = row_of(number, settings.action.forces)
            row["plaquette"] += 0.1 * (sign_of(number) < 0)
            writer.append(row, {})
            if writer.sign_is_due:
                writer.add_record("signs", {"fermions/0/determinant_sign": sign_of(number)}, 0.1)
            if writer.measurement_is_due:
                writer.add_record("measurements", {"rectangle": row["plaquette"]}, 0.1)
        writer.checkpoint(random_links(grid.extents, seed=0))
    return folder


def test_the_sign_weighs_every_average(tmp_path):
    signs = np.where(np.random.default_rng(0).random(401) < 0.2, -1.0, 1.0)
    folder = signed_run(tmp_path, lambda number: signs[number])
    found, run = status(folder), load_run(folder)
    known = run.columns["determinant_sign"][1::2]
    assert (known == signs[2::2]).all() and np.isnan(run.columns["determinant_sign"][::2]).all()
    assert found["determinant_sign"]["negative"] == np.sum(known < 0)

    import pyerrors

    plaquette, sign = (
        pyerrors.Obs([x], ["run"]) for x in (run.columns["plaquette"][1::2] * known, known)
    )
    expected = plaquette / sign
    converted = run.to_pyerrors()["plaquette"]
    for theirs in (expected, converted):
        theirs.gamma_method()
        for ours in (found["plaquette"], found["measured"]["rectangle"]):
            assert (ours["value"], ours["error"]) == pytest.approx((theirs.value, theirs.dvalue))
    assert expected.value < 0.58
    exported = [
        x for x in rows_of(folder, measurements=True) if x["observable"] == "determinant_sign"
    ]
    assert [float(row["value"]) for row in exported] == known.tolist()


def test_positive_signs_keep_every_trajectory_and_cancelling_ones_leave_nothing(tmp_path):
    folder = signed_run(tmp_path / "positive", lambda number: 1.0, 40)
    assert status(folder)["plaquette"]["value"] == pytest.approx(
        read_run(folder).plaquettes[1].mean()
    )
    found = status(signed_run(tmp_path / "cancel", lambda number: (-1.0) ** (number // 2), 40))
    assert found["plaquette"]["value"] is found["measured"]["rectangle"]["value"] is None
    assert "cannot be told from zero" in found["plaquette"]["reason"]


def test_runs_are_found_at_any_depth_and_their_names_stay_text(tmp_path):
    names = ["=1+1", "deep/er/run", "top"]
    for name in [*names, "top/inner"]:
        extend(tmp_path / name, 2, {"measure.every": 2})
    (tmp_path / "deep/loop").symlink_to(tmp_path)
    assert len(status(tmp_path)["runs"]) == 4 and len(rows_of(tmp_path)) == 8
    exported = {row["run"] for row in rows_of(tmp_path, measurements=True)}
    assert exported == {"./=1+1", "deep/er/run", "top", "top/inner"}
    assert "top/inner" in status(tmp_path / "top")["warnings"][-1]
