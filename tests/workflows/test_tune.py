import html
import math
import os
import re
import shutil
import subprocess
import sys
import tomllib

import pytest

import lattice_mpi
from lattice_mpi import InputError, read_settings, tune
from tests.storage.made_up import extend
from tests.support import cli, write_run_file
from tests.tuning.clock import use_steady_clock
from tests.tuning.made_up import REALISTIC

# From a hot start, the plaquette takes over 20 trajectories to settle.
REAL = {"integrator.tau": 1.0, "integrator.steps": [2, 1, 2], "run.thermalise": 30}


@pytest.fixture(scope="module")
def made_up(tmp_path_factory):
    return REALISTIC.scan(tmp_path_factory.mktemp("csv") / "scan.csv", rows=60)


@pytest.fixture(scope="module")
def scanned(tmp_path_factory):
    """A real scan on 4⁴, with the brackets."""
    folder = tmp_path_factory.mktemp("scan")
    run_file = write_run_file(folder, REAL | {"run.trajectories": 230, "run.brackets": True})
    with pytest.MonkeyPatch.context() as patch:
        use_steady_clock(patch.setattr)
        lattice_mpi.scan(run_file, [0.2, 0.6, 1.5])
    return folder / "out"


def test_the_json_has_the_promised_keys(made_up):
    result = cli("tune", made_up, "--json", "--at", "mu=0.3,n=5,m=3,k=10", "--cost", "mvm").json
    assert (result["mu"], result["steps"]) == ([0.3], [5, 3, 10])
    for key in ("acceptance", "var_delta_h", "cost"):
        assert result[key]["value"] > result[key]["error"] > 0


def test_bad_input_ends_with_status_2(tmp_path):
    assert "no such file" in cli("tune", tmp_path / "nothing", status=2).stderr
    with pytest.raises(InputError, match="neither a run nor a folder of runs"):
        tune(tmp_path)


def test_tune_works_where_mpi_and_numba_cannot_be_imported(made_up):
    script = (
        "import sys; sys.modules['mpi4py'] = sys.modules['numba'] = None;"
        "from lattice_mpi.cli.main import main; sys.exit(main(sys.argv[1:]))"
    )
    command = [sys.executable, "-c", script, "tune", made_up]
    assert "cheapest" in subprocess.run(command, capture_output=True, text=True, check=True).stdout


def test_the_written_run_file_goes_on_from_the_scan_and_is_verified(scanned, tmp_path):
    new = tmp_path / "tuned.toml"
    result = tune(scanned, cost="mvm", at="k=2", write=new, overrides={"run.trajectories": 200})
    settings = read_settings(new)
    assert (list(settings.action.mu), list(settings.integrator.steps)) == (
        result["mu"],
        result["steps"],
    )
    assert settings.run.start.parent == tmp_path and lattice_mpi.info(settings.run.start)["seeds"]
    assert (settings.run.thermalise, settings.run.seed, settings.run.save_every) == (0, None, None)
    lattice_mpi.run(new, {"run.seed": 2})
    (row,) = tune(scanned, cost="mvm", verify=tmp_path / "tuned")["verification"]
    assert row["trajectories"] == 200 and row["agrees"]
    text = cli("tune", scanned, "--cost=mvm", "--at=k=2", "--verify", tmp_path / "tuned").stdout
    assert "--verify" not in text
    assert re.search(r"predicted +measured\n +acceptance +0\.\d+\(\d+\) +0\.\d+", text)


def test_alpha_is_predicted_from_the_brackets(scanned, tmp_path):
    changes = REAL | {"action.mu": [0.6], "integrator.alpha": 0.22, "run.trajectories": 230}
    lattice_mpi.run(write_run_file(tmp_path, changes))
    result = tune(scanned, cost="mvm", verify=tmp_path / "out")
    (row,), (_, at_one_sixth, _) = result["verification"], result["runs"]
    assert row["agrees"]
    assert (
        row["measured"]["var_delta_h"]["value"]
        > 2 * at_one_sixth["measured"]["var_delta_h"]["value"]
    )
    assert [stage["freedom"] for stage in result["freedoms"]] == ["steps", "alpha", "levels"]
    assert result["freedoms"][1]["gain"]["value"] > 1


def test_the_higher_orders_fall_towards_the_best_alpha(scanned, tmp_path):
    """Here they are most of ΔH. Held at their size for α = 1/6, they put the variance 50% high."""
    changes = REAL | {"action.mu": [0.6], "integrator.alpha": 0.19, "run.trajectories": 630}
    lattice_mpi.run(write_run_file(tmp_path, changes))
    (row,) = tune(scanned, cost="mvm", verify=tmp_path / "out")["verification"]
    predicted, measured = (row[side]["var_delta_h"] for side in ("predicted", "measured"))
    reach = 2.5 * math.hypot(predicted["error"], measured["error"])
    assert abs(predicted["value"] - measured["value"]) < reach < measured["value"] / 3


@pytest.mark.parametrize(("levels", "steps"), [([0, 0, 1], [3, 2]), ([1, 0, 2], [3, 1, 1])])
def test_other_levels_are_predicted_from_the_brackets(scanned, tmp_path, levels, steps):
    changes = {"action.mu": [0.6], "integrator.levels": levels, "integrator.steps": steps}
    lattice_mpi.run(write_run_file(tmp_path, REAL | changes | {"run.trajectories": 230}))
    (row,) = tune(scanned, cost="mvm", verify=tmp_path / "out")["verification"]
    predicted, measured = (row[side]["var_delta_h"] for side in ("predicted", "measured"))
    reach = 3 * math.hypot(predicted["error"], measured["error"])
    assert row["agrees"] and abs(predicted["value"] - measured["value"]) < reach < measured["value"]
    asked = tune(scanned, cost="mvm", at={"mu": 0.6, "levels": levels, "steps": steps})
    assert (asked["levels"], asked["acceptance"]) == (levels, row["predicted"]["acceptance"])


def test_a_run_with_another_solver_sets_the_cost_and_the_scan_its_shape(scanned, tmp_path):
    def with_cg(name, mu):
        changes = REAL | {"action.mu": [mu], "solver.method": "cg", "run.trajectories": 70}
        return lattice_mpi.run(write_run_file(tmp_path / name, changes))["output"]

    fitted, other = with_cg("fitted", 0.6), with_cg("other", 0.2)
    usual, mixed = (
        tune(data, cost="mvm", at="mu=0.6", verify=other)["verification"][0]
        for data in (scanned, [scanned, fitted])
    )
    assert mixed["agrees"] and not usual["agrees"]


def test_an_export_tunes_as_its_run_does(scanned, tmp_path):
    with open(tmp_path / "scan.csv", "w") as file:
        lattice_mpi.export(scanned, file)
    options = {"at": "mu=0.6,n=2,m=1,k=2", "cost": "mvm", "thermalise": 10}
    ours, exported = tune(scanned, **options)["cost"], tune(file.name, **options)["cost"]
    assert exported["value"] == pytest.approx(ours["value"], abs=2 * ours["error"])


def test_a_run_to_verify_stays_out_of_the_fit(scanned):
    first = min(path for path in scanned.iterdir() if path.is_dir())
    result = tune(scanned, verify=first, at="mu=0.6")
    assert [run["mu"] for run in result["runs"]] == [[0.6], [1.5]]


def test_no_file_is_replaced_unasked(made_up, tmp_path):
    path = tmp_path / "precious.toml"
    path.write_text("mine")
    for flag in ("write", "write_hirep", "report"):
        with pytest.raises(InputError, match="exists"):
            tune(made_up, **{flag: path})
    assert path.read_text() == "mine"
    tune(made_up, write=path, overwrite=True, extents=[64, 32, 32, 32])
    assert read_settings(path).lattice.extents == (64, 32, 32, 32)


def test_hireps_blocks_import_as_the_optimum_for_its_alpha_and_counts(made_up, tmp_path):
    blocks = tmp_path / "blocks.in"
    result = tune(made_up, write_hirep=blocks, cost="mvm")
    (mu,), (n, m, _) = result["mu"], result["steps"]
    work = [2 * n + 1, 2 * n * (2 * m + 1), 0] @ REALISTIC.mvms(mu, -0.72)
    assert result["mvm_per_trajectory"]["value"] == pytest.approx(work, rel=0.02)
    header = (
        "".join(f"GLB_{axis} = 8\n" for axis in "TXYZ")
        + "tlen = 1\nlast conf = +10\ngauge start = random\n"
    )
    (tmp_path / "whole.in").write_text(header + blocks.read_text())
    (tmp_path / "run.toml").write_text(cli("import-hirep", tmp_path / "whole.in").stdout)
    settings = read_settings(tmp_path / "run.toml")
    assert (settings.action.mass, *settings.action.mu) == pytest.approx((-0.72, mu))
    assert list(settings.integrator.steps) == result["steps"]
    assert list(settings.integrator.alpha) == result["alpha"]


def test_the_written_run_file_outlives_its_data_and_a_name_that_is_not_utf_8(scanned, tmp_path):
    home = tmp_path / os.fsdecode(b"caf\xe9")
    shutil.copytree(scanned, home / "scan")
    tune(home / "scan", cost="mvm", at="k=2", write=home / "tuned.toml", report=home / "r.html")
    shutil.rmtree(home / "scan")
    assert lattice_mpi.run(home / "tuned.toml", {"run.trajectories": 1})["trajectories"] == 1


def test_a_run_file_from_a_chain_that_still_drifts_thermalises_further(tmp_path):
    def drift(row):
        return {"plaquette": row["plaquette"] + 0.001 * row["trajectory"]}

    folder = extend(tmp_path / "run", 150, every=1000, edit=drift)
    tune(folder, at="mu=0.3", write=tmp_path / "tuned.toml")
    assert read_settings(tmp_path / "tuned.toml").run.thermalise == 150


def test_the_report_has_the_solvers_and_replaces_only_a_report(tmp_path, monkeypatch):
    monkeypatch.setattr("lattice_mpi.report.page.fit_plots", lambda model: [])
    changes = {"solver.forces": {"F1": {"method": "cg"}}}
    folder, page = extend(tmp_path / "run", 40, changes, every=1000), tmp_path / "thesis.html"
    figure = tmp_path / "figures"
    page.write_text("<html>mine</html>")
    with pytest.raises(InputError, match="did not write it"):
        tune(folder, at="mu=0.3", report=page)
    for overwrite in (True, False):
        tune(folder, at="mu=0.3", report=page, figures=figure, overwrite=overwrite)
    box = html.unescape(re.search("<pre>(.*?)</pre>", page.read_text(), re.DOTALL)[1])
    assert tomllib.loads(box)["solver"] == {"forces": changes["solver.forces"]}
    next(figure.iterdir()).write_text("mine")
    with pytest.raises(InputError, match="did not write it"):
        tune(folder, at="mu=0.3", figures=figure)


def test_a_trajectory_too_short_to_predict_is_refused(made_up):
    with pytest.raises(InputError, match="tau must be at least"):
        tune(made_up, at="tau=1e-300")


def test_no_gauge_force_is_refused_by_name(tmp_path):
    with pytest.raises(InputError, match=r"strong: action.beta: at 0 there is no gauge force"):
        tune(extend(tmp_path / "strong", 20, {"action.beta": 0}, every=1000), at="mu=0.3")
    run_file = write_run_file(tmp_path, {"action.beta": 0, "action.mass": None})
    with pytest.raises(InputError, match=r"run.toml: action.beta: at 0"):
        lattice_mpi.autotune(run_file)
    assert lattice_mpi.check(run_file)["passed"]
