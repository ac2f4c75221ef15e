"""Every number of `tests/data/values`, which HiRep made, to 1e-8."""

import json
from pathlib import Path

import numpy as np
import pytest

from lattice_mpi import convert
from lattice_mpi.lattice.gauge_field import GaugeField
from lattice_mpi.lattice.lattice import Lattice
from lattice_mpi.measurements.subject import Quarks, Subject
from lattice_mpi.settings.tables import changed
from lattice_mpi.solvers.eigenvalues import extreme_eigenvalues
from lattice_mpi.storage.formats import read_for_run
from lattice_mpi.workflows.measure.job import measure
from lattice_mpi.workflows.prepare import prepare
from tests.support import data, on_ranks

VALUES = {
    Path(entry["file"]).name.partition("_")[0]: entry
    for entry in json.loads(data("values/values.json").read_text())
}
DEAR = [name for name in VALUES if name != "su2"]


def run_file_text(entry):
    optional = [
        f'csw = {entry["csw"]}\nclover = "{entry["clover"]}"' * bool(entry["csw"]),
        f"stout = {{ rho = {entry['stout_rho']}, steps = 1 }}" * bool(entry["stout_rho"]),
    ]
    return f"""
        lattice = {{ extents = {entry["extents"]}, group = "{entry["group"]}" }}
        action = {{ beta = 2.0, time_boundary = "{entry["time_boundary"]}" }}
        measure = {{ flow_time = 1.0, flow_step = {entry["flow_step"]}, source = "origin" }}
        [[fermions]]
        representation = "{entry["representation"]}"
        mass = {entry["mass"]}
    """ + "\n".join(optional)


def even_odd_eigenvalue(run_file, field):
    settings, grid = prepare(run_file, require=())
    gauge = GaugeField(Lattice(grid), settings.lattice.gauge_group)
    stored = read_for_run(field, grid, gauge.group)
    gauge.set_block(stored.block)
    if stored.ran_periodic:
        settings = changed(settings, {"action.time_boundary": "periodic"})
    subject = Subject(gauge, settings, 0, lambda: None)
    operator = Quarks(subject, 0).operator(even_odd=True)
    return extreme_eigenvalues(operator, subject.noise, 1e-9).lowest


def deviations(name, run_file):
    """The largest relative difference from HiRep in each quantity."""
    entry, field = VALUES[name], data(f"values/{VALUES[name]['file']}")
    (found,) = measure(run_file, field)["fields"]
    (species,), volume = found["fermions"], np.prod(entry["extents"])
    pairs = {
        "plaquette": (found["plaquette"], entry["plaquette"]),
        "rectangle": (found["rectangle"], entry["rectangle"]),
        "smeared_plaquette": (
            species["smeared_plaquette"],
            entry.get("smeared_plaquette", entry["plaquette"]),
        ),
        "C_PP": (species["c_pp"], entry["C_PP"]),
        "C_AP": (species["c_ap"], entry["C_AP"]),
        "lowest": (species["lowest_eigenvalue"], entry["lowest_eigenvalue_Q2"]),
        "even-odd": (even_odd_eigenvalue(run_file, field), entry["lowest_eigenvalue_Q2_even_odd"]),
    }
    for action in entry["gauge_action_over_beta"]:
        loops = 6 * action["c0"] * (1 - found["plaquette"])
        loops += 12 * action["c1"] * (1 - found["rectangle"])
        pairs[f"action {action['c1']}"] = volume * loops, action["value"]
    for key in ("t", "E_plaquette", "E_clover", "Q"):
        rows = entry["flow"][key == "t" :]
        ours = [found["flow"][key.lower()][row["steps"]] for row in rows]
        pairs[key] = ours, [row[key] for row in rows]
    return {key: np.abs(np.divide(*pair) - 1).max() for key, pair in pairs.items()}


def compare(names, folder):
    for name in names:
        beyond = {k: d for k, d in deviations(name, folder / name).items() if not d < 1e-8}
        assert not beyond, f"{name}: {beyond}"


@pytest.fixture
def run_files(tmp_path):
    for name, entry in VALUES.items():
        (tmp_path / name).write_text(run_file_text(entry))
    return tmp_path


@pytest.mark.parametrize("name", ["su2", *(pytest.param(n, marks=pytest.mark.slow) for n in DEAR)])
def test_on_one_rank(name, run_files):
    compare([name], run_files)


@pytest.mark.slow
def test_a_sign_in_hireps_file_cancels_the_boundary_and_is_said_to(run_files):
    entry, run_file, clean = VALUES["su3clov"], run_files / "su3clov", run_files / "clean.hirep"
    signed, brief = data(f"values/{entry['file']}"), ["measure.flow_time=0"]
    assert "which was removed" in convert(signed, clean)["warnings"][-2]
    result = measure(run_file, [signed, clean], brief)
    warning, *on_the_averages = result["warnings"]
    assert all("independent samples" in text for text in on_the_averages)
    assert warning.startswith(str(signed)) and "periodic in time" in warning
    periodic = measure(run_file, [signed, clean], [*brief, "action.time_boundary=periodic"])
    assert periodic["warnings"] == on_the_averages
    as_in_hirep = [
        field["fermions"][0]["c_pp"] == pytest.approx(entry["C_PP"], rel=1e-8)
        for field in result["fields"] + periodic["fields"]
    ]
    assert as_in_hirep == [True, False, True, True]


@pytest.mark.slow
@pytest.mark.mpi
def test_on_two_ranks(run_files):
    on_ranks(2, compare, list(VALUES), run_files, timeout=900)
