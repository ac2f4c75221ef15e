import csv
import io

import pytest

import lattice_mpi
from lattice_mpi.storage.reader import read_run
from lattice_mpi.tuning.csv_reader import read_csv
from tests.storage.made_up import extend, row_of
from tests.support import cli, shared


def rows_of(folder, **options):
    text = io.StringIO()
    lattice_mpi.export(folder, text, **options)
    return list(csv.DictReader(text.getvalue().splitlines()))


def test_the_columns_are_those_of_the_reference_scan(tmp_path):
    header = shared("reference/scan_8.csv").read_text().splitlines()[0]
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
    (chain,), settings = read_csv(tmp_path / "run.csv"), read_run(run).settings
    assert chain.integrator == settings.integrator
    for name in ("representation", "flavours", "time_boundary"):
        assert getattr(chain.theory, name) == getattr(settings.action, name)


def test_a_folder_of_runs_as_json(tmp_path):
    extend(tmp_path / "a", 2)
    extend(tmp_path / "b", 1, {"action.mass": None, "action.mu": []})
    table = cli("export", tmp_path, "--json").json
    masses = [row[table["columns"].index("mass")] for row in table["rows"]]
    assert masses == [-0.5, -0.5, None]
