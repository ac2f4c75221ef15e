import sys

import numpy as np
import pytest

from lattice_mpi import InputError, LatticeError, load_field, load_run, status
from tests.reference import gauge
from tests.support import cli, python_on_ranks, write_run_file


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Trajectories 1 to 8 with one Hasenbusch mass, then 9 and 10 with none."""
    keys = {"run.trajectories": 8, "run.thermalise": 2, "run.save_every": 5}
    path = write_run_file(tmp_path_factory.mktemp("loading"), keys | {"run.save_format": "nersc"})
    cli("run", path)
    changes = ("run.trajectories=10", "action.mu=[]", "integrator.steps=2,1")
    cli("run", path, *(f"--set={change}" for change in changes))
    return path.parent / "out"


def test_stretches_are_joined_and_numbered(folder):
    run = load_run(folder)
    assert run.columns["trajectory"].tolist() == list(range(3, 11))
    assert run.columns["stretch"].tolist() == [0] * 6 + [1] * 2
    assert np.isnan(run.columns["F2_mean"]).tolist() == [False] * 6 + [True] * 2
    assert run.settings.action.mu == ()
    assert len(load_run(folder, thermalised=False).columns["plaquette"]) == 10
    assert set(run.to_pyerrors()) == {"plaquette"}
    with pytest.raises(InputError, match="load one of them"):
        run.blocks("FG")
    with pytest.raises(InputError, match="no stretch 2"):
        load_run(folder, stretch=2)


def test_one_stretch_as_a_frame_observables_and_blocks(folder):
    run = load_run(folder, stretch=0)
    frame = run.to_pandas()
    assert frame.loc[5, "plaquette"] == pytest.approx(gauge.plaquette(load_field(run.fields[5])))
    assert list(run.fields) == [5]
    assert run.to_pyerrors()["F1_mean"].value == pytest.approx(frame["F1_mean"].mean())
    trajectories, blocks = run.blocks("FG")
    assert blocks.sum(axis=(1, 2, 3, 4)) == pytest.approx(frame.loc[trajectories, "FG_start"])


def test_the_last_stretch_is_what_status_averages(folder):
    run = load_run(folder, stretch=-1)
    assert run.columns["mvm"].mean() == pytest.approx(status(folder)["mvm_per_trajectory"])
    with pytest.raises(InputError, match="pyerrors needs 5"):
        run.to_pyerrors()


def test_a_missing_library_is_named(folder, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(LatticeError, match="pip install pandas"):
        load_run(folder).to_pandas()


def test_loading_needs_neither_mpi_nor_numba(folder):
    script = (
        "import sys; sys.modules.update(mpi4py=None, numba=None); import lattice_mpi as lm;"
        "print(lm.load_field(lm.load_run(sys.argv[1]).fields[10]).shape)"
    )
    done = python_on_ranks(1, "-c", script, folder)
    assert done.stdout == "(4, 4, 4, 4, 4, 2, 2)\n", done.stderr
