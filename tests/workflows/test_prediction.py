import shlex

import pytest

from lattice_mpi import InputError, probe, read_settings, run, status, tune
from lattice_mpi.report.ensemble_text import describe_status
from lattice_mpi.settings.tables import changed, fingerprint
from tests.support import cli, write_run_file


@pytest.fixture(scope="module")
def production(tmp_path_factory):
    """A run file that was tuned on one run's steps, and its folder after 60 trajectories."""
    folder = tmp_path_factory.mktemp("tuned")
    keys = {"run.trajectories": 100, "run.thermalise": 40, "integrator.tau": 1.0}
    source = run(write_run_file(folder, keys | {"integrator.steps": [3, 1, 3]}))["output"]
    mu = read_settings(folder / "run.toml").action.mu
    tune(source, at={"mu": mu, "n": 3, "m": 1, "k": 3}, write=folder / "tuned.toml")
    return folder / "tuned.toml", run(
        folder / "tuned.toml", {"run.trajectories": 60, "run.seed": 2}
    )["output"]


def test_a_run_at_the_tuned_point_agrees_with_its_prediction(production):
    result = status(production[1])
    found = result["prediction"]
    assert found["trajectories"] == 60
    assert found["acceptance"]["agrees"] and found["mvm"]["agrees"]
    assert found["mvm"]["measured"]["value"] == pytest.approx(result["mvm_per_trajectory"])
    assert found["retuning"] is None
    assert "predicted" in describe_status(result) and "prediction" not in str(result["warnings"])


def stating(run_file, **pairs):
    stated = read_settings(run_file).run.prediction
    own = {"fingerprint": stated.fingerprint, "acceptance": stated.acceptance, "mvm": stated.mvm}
    return {"run.prediction": own | pairs}


@pytest.mark.parametrize(
    ("pairs", "words"),
    [({"acceptance": [0.6, 0.01]}, "the acceptance is"), ({"mvm": [100, 1]}, "MVMs is")],
)
def test_a_run_that_has_left_its_prediction_is_told_so(production, tmp_path, pairs, words):
    run_file, (name,) = production[0], pairs
    keys = stating(run_file, **pairs) | {"run.output": str(tmp_path / "out")}
    early = status(run(run_file, keys | {"run.trajectories": 5})["output"])
    assert early["prediction"][name]["agrees"] is None and not early["warnings"]
    result = status(run(run_file, keys | {"run.trajectories": 25})["output"])
    verdicts = {key: result["prediction"][key]["agrees"] for key in ("acceptance", "mvm")}
    assert verdicts == {"acceptance": True, "mvm": True, name: False}
    assert sum(words in warning for warning in result["warnings"]) == 1
    assert describe_status(result).count("DISAGREES") == 1


@pytest.fixture(scope="module")
def wasteful(production, tmp_path_factory):
    """A run with far too many steps, which has left the prediction that it states."""
    keys = {"integrator.steps": [6, 2, 3], "run.trajectories": 24, "run.prediction": None}
    keys["run.output"] = str(tmp_path_factory.mktemp("wasteful") / "out")
    stated = {"fingerprint": fingerprint(read_settings(production[0], keys))}
    keys["run.prediction"] = stated | {"acceptance": [0.6, 0.01]}
    return run(production[0], keys)["output"]


def test_status_states_the_gain_of_new_steps_and_the_command_that_gives_it(wasteful):
    result = status(wasteful)
    found = result["prediction"]["retuning"]
    assert found["gain"]["value"] > 1.3 and found["steps"][0] < 6
    assert found["mu"] == [0.3] and not found["probe"] and not found["failure"]
    assert f"Re-tuning to steps {found['steps']}" in str(result["warnings"])
    assert "re-tuning" in describe_status(result)
    assert cli(*shlex.split(found["command"])[1:], "--json").json["gain"] == found["gain"]


def test_a_probe_in_the_folder_frees_the_masses_unless_it_is_damaged(production, wasteful):
    path = wasteful / "probe.json"
    try:
        probe(production[0], status(wasteful)["checkpoint"], [0.1, 0.4, 1.2], output=path)
        found = status(wasteful)["prediction"]["retuning"]
        assert found["probe"] and found["mu"] != [0.3] and found["gain"]["value"] > 1.3
        path.write_text("{}")
        result = status(wasteful)
    finally:
        path.unlink()
    assert result["prediction"]["retuning"]["mu"] == [0.3]
    assert "probe.json was left out" in str(result["warnings"])


def test_a_fit_that_fails_does_not_fail_status(wasteful, monkeypatch):
    monkeypatch.setattr("lattice_mpi.workflows.tune.tune", lambda *_, **__: 1 / 0)
    result = status(wasteful)
    assert result["prediction"]["retuning"]["gain"] is None
    assert "was tried, but it failed: division by zero" in str(result["warnings"])
    assert "DISAGREES" in describe_status(result)


def test_a_prediction_lapses_with_the_settings_that_it_was_made_for(production, tmp_path):
    keys = {"run.output": str(tmp_path / "out"), "run.trajectories": 2}
    assert status(run(production[0], keys)["output"])["prediction"]["trajectories"] == 2
    run(production[0], keys | {"run.trajectories": 4, "integrator.steps": [4, 1, 3]})
    assert status(tmp_path / "out")["prediction"] is None


def test_the_fingerprint_is_of_the_physics_and_the_algorithm_alone(tmp_path):
    settings = read_settings(write_run_file(tmp_path, {}))
    free = {"run.seed": 7, "lattice.ranks": [2, 1, 1, 1], "measure.every": 3}
    assert fingerprint(changed(settings, free)) == fingerprint(settings)
    binding = {"action.mass": -0.1, "action.mu": 0.77, "solver.history": 0, "integrator.tau": 0.9}
    digests = {fingerprint(changed(settings, {key: value})) for key, value in binding.items()}
    assert len(digests | {fingerprint(settings)}) == len(binding) + 1


@pytest.mark.parametrize(
    ("stated", "message"),
    [
        ({"fingerprint": "0" * 12}, "acceptance is missing"),
        ({"fingerprint": "mine", "acceptance": [0.8, 0.1]}, "as the tuner wrote it"),
        ({"fingerprint": "0" * 12, "acceptance": 0.8}, "a value and its error"),
        ({"fingerprint": "0" * 12, "acceptance": [80, 1]}, "from 0 to 1"),
    ],
)
def test_a_damaged_prediction_is_refused(tmp_path, stated, message):
    with pytest.raises(InputError, match=rf"run\.prediction: .*{message}"):
        read_settings(write_run_file(tmp_path, {}), {"run.prediction": stated})
