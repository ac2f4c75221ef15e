import csv
import io

import pytest

import lattice_mpi
from lattice_mpi.interop.csv.chains import read_csv
from lattice_mpi.settings.reader import parse_overrides
from lattice_mpi.settings.tables import from_dict
from lattice_mpi.storage.reader import read_run
from lattice_mpi.tuning.data.theory import Theory
from tests.storage.made_up import extend, row_of
from tests.support import cli


def rows_of(folder, **options):
    text = io.StringIO()
    lattice_mpi.export(folder, text, **options)
    return list(csv.DictReader(text.getvalue().splitlines()))


def test_the_columns_of_the_usual_theory_are_fixed(tmp_path):
    header = (
        "extents,group,beta,mass,mu,even_odd,tau,steps,alpha,trajectory,accepted,delta_h,"
        "plaquette,mvm,seconds,F1_start,F1_end,F1_mean,F1_var,F1_evaluations,F1_mvm,F1_seconds,"
        "F2_start,F2_end,F2_mean,F2_var,F2_evaluations,F2_mvm,F2_seconds,FG_start,FG_end,"
        "FG_mean,FG_var,FG_evaluations,FG_mvm,FG_seconds"
    )
    assert cli("export", extend(tmp_path, 0)).stdout == header + "\n"


def test_every_digit_is_kept(tmp_path):
    _, row = rows_of(extend(tmp_path, 2))
    cells = list(row.values())
    assert cells[:10] == [
        "4 2 2 4",
        "SU2",
        "2.2",
        "-0.5",
        "0.3",
        "true",
        "1.0",
        "10 1 4",
        str(1 / 6),
        "2",
    ]
    written = row_of(2, ("F1", "F2", "FG"))
    assert all(float(row[name]) == written[name] for name in list(row)[9:])


def test_thermalisation_can_be_left_out(tmp_path):
    extend(tmp_path, 4, {"run.thermalise": 2})
    assert [row["trajectory"] for row in rows_of(tmp_path)] == ["1", "2", "3", "4"]
    assert [row["trajectory"] for row in rows_of(tmp_path, thermalised=True)] == ["3", "4"]


def test_each_row_has_its_own_stretch_s_settings_and_forces(tmp_path):
    extend(tmp_path, 1)
    extend(tmp_path, 2, {"action.mu": [0.1, 0.5], "integrator.alpha": [0.2, 0.2, 0.1, 0.1]})
    first, second = rows_of(tmp_path)
    assert (first["mu"], first["F3_start"]) == ("0.3", "")
    assert (second["mu"], second["alpha"]) == ("0.1 0.5", "0.2 0.2 0.1 0.1")
    assert list(second)[-1] == "FG_seconds"
    assert float(second["F3_start"]) > 0


@pytest.mark.parametrize(
    "changes",
    [
        {"action.representation": "adjoint"},
        {"action.flavours": 4},
        {"action.time_boundary": "periodic"},
        {"integrator.scheme": ["omf4", "omelyan", "leapfrog"]},
        {"integrator.levels": [0, 0, 1], "integrator.steps": [3, 2]},
    ],
    ids=lambda changes: next(iter(changes)),
)
def test_the_tuner_reads_the_same_theory_and_integrator_from_the_csv(tmp_path, changes):
    run = extend(tmp_path / "run", 2, changes | {"run.thermalise": 0})
    with (tmp_path / "run.csv").open("w") as file:
        lattice_mpi.export(run, file)
    (chain,), settings = read_csv(tmp_path / "run.csv", []), read_run(run).settings
    assert chain.integrator == settings.integrator
    assert chain.theory == Theory.of(settings)


def test_a_folder_of_runs_as_json(tmp_path):
    extend(tmp_path / "a", 2)
    extend(tmp_path / "b", 1, {"action.mass": None, "action.mu": []})
    table = cli("export", tmp_path, "--json").json
    masses = [row[table["columns"].index("mass")] for row in table["rows"]]
    assert masses == [-0.5, -0.5, None]


@pytest.mark.parametrize(
    "changes",
    [
        {"action.gauge": "iwasaki"},
        {"action.terms": {"FR": {"c1": -0.08}}},
        {"fermions": [{"mass": -0.5, "twisted_mass": 0.01, "mu": [0.1], "hasenbusch": "twisted"}]},
        {
            "fermions": [
                {"mass": -0.5, "mu": [0.1, 0.3], "csw": 1.0, "clover": "exponential"},
                {"mass": -1, "representation": "adjoint", "flavours": 1.5, "stout": {"rho": 0.1}},
            ]
        },
    ],
    ids=["gauge action", "own term", "twisted", "two species"],
)
def test_further_columns_state_any_action(tmp_path, changes):
    pure_gauge = {"action.mass": None, "action.mu": None}
    extend(tmp_path / "new", 1, pure_gauge | changes)
    extend(tmp_path / "old", 1)
    new, old = rows_of(tmp_path)
    keys = [name for name in new if "." in name]
    stated = parse_overrides([f"{key}={new[key]}" for key in keys])
    action = from_dict({"lattice.extents": "4x4x4x4", "action.beta": 2.2} | stated).action
    assert action == read_run(tmp_path / "new").settings.action
    assert all(new[f"{force}_mean"] for force in action.forces)
    assert not any(old[key] for key in keys)
    with (tmp_path / "both.csv").open("w") as file:
        lattice_mpi.export(tmp_path, file)
    read = read_csv(tmp_path / "both.csv", [])[0].theory
    assert (read.fermions, read.c1, read.action.forces) == (
        action.fermions,
        action.c1,
        action.forces,
    )
