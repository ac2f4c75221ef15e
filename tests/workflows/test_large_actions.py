"""The commands, on theories with open boundaries, anisotropy, a split doublet and reweighting."""

import csv
import io

import numpy as np
import pytest

import lattice_mpi
from benchmarks.kills import outcome
from lattice_mpi.interop.sources import load_chains
from lattice_mpi.report.ensemble_text import describe_status
from lattice_mpi.storage.reader import read_run
from lattice_mpi.tuning.data.theory import Theory
from tests.support import cli, on_ranks

TEXT = """\
lattice.extents = [8, 4, 4, 4]
integrator = { tau = 0.3, steps = [2, 2] }
run = { trajectories = 8, thermalise = 2, output = "out", seed = 1, save_every = 2 }
measure = { every = 2, flow_time = 0.1, reweighting_hits = 2, condensate_hits = 1 }
[action]
beta = 2.2
time_boundary = "open"
c_g = 1.1
anisotropy = 1.5
space_boundary = "antiperiodic"
[[fermions]]
mass = 0.1
anisotropy = 1.4
mu = [0.5]
reweighting = { mu = 0.2 }
[[fermions]]
mass = 0.1
anisotropy = 1.4
twisted_mass = 0.3
epsilon = 0.2
rational = { error = 0.01 }
"""
pytestmark = pytest.mark.slow


def run_file(folder):
    folder.mkdir(exist_ok=True)
    (folder / "run.toml").write_text(TEXT)
    return folder / "run.toml"


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    lattice_mpi.run(path := run_file(tmp_path_factory.mktemp("whole")))
    return path.with_name("out")


def test_a_run_resumes_bit_for_bit_and_keeps_its_ensemble(whole, tmp_path):
    for total in (3, 8):
        lattice_mpi.run(path := run_file(tmp_path), {"run.trajectories": total})
    assert outcome(tmp_path / "out") == outcome(whole)
    for change in ("fermions.1.reweighting={mu=0.1}", "action.c_g=1", "action.even_odd=false"):
        assert change.partition("=")[0] in cli("run", path, "--set", change, status=2).stderr


def test_two_ranks_make_the_same_chain_and_factors(whole, tmp_path):
    on_ranks(2, lattice_mpi.run, run_file(tmp_path), {"lattice.ranks": [2, 1, 1, 1]}, timeout=600)
    ours, theirs = (read_run(folder).measurements[8] for folder in (tmp_path / "out", whole))
    assert ours.keys() == theirs.keys()
    for name in ours.keys() - {"seconds", "mvm"}:
        scale = np.abs(theirs[name]).max()
        assert ours[name] == pytest.approx(theirs[name], abs=1e-3 * scale + 1e-9), name


def test_every_average_has_the_factors_without_being_asked(whole):
    records = [record for number, record in read_run(whole).measurements.items() if number > 2]
    names = "fermions/0/log_twisted_mass_factor", "fermions/1/log_rational_factor"
    weights = np.exp([sum(record[name] for name in names) for record in records])
    assert np.ptp(weights / weights.mean()) > 0.01

    fields = sorted((whole / "fields").iterdir())[1:]
    stored = lattice_mpi.measure(
        whole.with_name("run.toml"), fields, output=whole.with_name("kept")
    )
    status = lattice_mpi.status(whole, thermalise=2)
    (table,) = lattice_mpi.analyse([whole], thermalise=2)["ensembles"]
    (again,) = lattice_mpi.analyse([whole.with_name("kept")], thermalise=2)["ensembles"]
    for found in (status | status["measured"], table, again):
        for name in ("plaquette", "rectangle", "temporal_plaquette"):
            expected = np.average([record[name] for record in records], weights=weights)
            assert found[name]["value"] == pytest.approx(expected, rel=1e-10)
        assert found["reweighting"]["count"] == 3
    assert stored["fields"][-1]["fermions"][0]["log_twisted_mass_factor"] == pytest.approx(
        records[-1][names[0]], rel=1e-6
    )
    column = lattice_mpi.load_run(whole, thermalise=2).columns["reweighting_factor"]
    assert column[1::2] == pytest.approx(weights / weights.mean())
    assert lattice_mpi.info(fields[-1])["log_reweighting_factor"] == pytest.approx(
        np.log(weights[-1])
    )


def test_status_and_its_report_show_the_action(whole, tmp_path):
    text = describe_status(lattice_mpi.status(whole, report=tmp_path / "report.html"))
    assert all(x in text for x in ("open", "c_g 1.1", "anisotropy 1.5", "reweighting factor"))
    assert "Polyakov loop, t" not in text and "frozen" not in text


def test_the_exported_tables_hold_the_action_and_each_slice(whole, tmp_path):
    with (tmp_path / "run.csv").open("w") as file:
        lattice_mpi.export(whole, file)
    (chain,) = load_chains([tmp_path / "run.csv"], 0, [])
    assert chain.theory.action == Theory.of(read_run(whole).settings).action

    with (tmp_path / "run.csv").open() as file:
        factors = [row["reweighting_factor"] for row in csv.DictReader(file)]
    assert set(factors[::2]) == {""} and np.mean(list(map(float, factors[1::2]))) == pytest.approx(
        1
    )

    lattice_mpi.export(whole, text := io.StringIO(), measurements=True)
    rows = [x for x in csv.DictReader(io.StringIO(text.getvalue())) if x["trajectory"] == "8"]
    record = read_run(whole).measurements[8]
    for label, times, values in (
        ("flow/slices/q[3]", record["flow/t"], record["flow/slices/q"][:, 3]),
        ("anisotropic_flows/2/q", record["anisotropic_flows/2/t"], record["anisotropic_flows/2/q"]),
        ("slices/temporal_plaquette", range(7), record["slices/temporal_plaquette"]),
    ):
        found = [(float(x["t"]), float(x["value"])) for x in rows if x["observable"] == label]
        assert found == list(zip(times, values, strict=True))
