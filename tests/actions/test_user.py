"""Users' own terms, through the manual's example."""

import contextlib
import re

import numpy as np
import pytest

import lattice_mpi
from lattice_mpi.actions.user import LatticeView
from lattice_mpi.lattice.noise import Noise
from tests.cases import Case, Twin
from tests.support import REPOSITORY, cli, on_ranks, write_run_file

PAGE = (REPOSITORY / "docs/extending.md").read_text()
RUN_FILE, SCRIPT = (
    re.search(rf"```{kind}\n(.*?)```", PAGE, re.S)[1] for kind in ("toml", "python")
)
WITH_TERM = {"action.terms": {"FA": {"beta_adjoint": 0.5}}}


def example(name="example"):
    names = {"__name__": name}
    exec(SCRIPT, names)
    return names["AdjointPlaquette"]


def run_example(folder, name):
    with contextlib.chdir(folder):
        example(name)
        lattice_mpi.run("mixed.toml", {"run.trajectories": 2, "run.output": name, "run.seed": 1})


@pytest.mark.mpi
def test_the_example_passes_check_and_runs_alike_on_one_and_two_ranks(tmp_path):
    smaller = (
        RUN_FILE.replace("[4, 4, 4, 4]", "[4, 2, 2, 2]")
        .replace("= 20", "= 1")
        .replace("[8]", "[2]")
    )
    (tmp_path / "mixed.toml").write_text(smaller)
    run_example(tmp_path, "__main__")
    on_ranks(2, run_example, tmp_path, "two")
    one, two = (lattice_mpi.load_run(tmp_path / f, thermalised=False) for f in ("__main__", "two"))
    assert (one.columns["FA_mean"] > 0).all()
    for column in ("delta_h", "FA_end"):
        np.testing.assert_allclose(two.columns[column], one.columns[column], rtol=1e-8)
    assert "FA_var" in cli("export", tmp_path / "two").stdout


def test_the_example_counts_each_plaquette_once():
    # A constant flux through the (t, x) planes gives their V plaquettes one phase.
    twin, angle = Twin(Case(extents=(8, 2, 2, 2))), 2 * np.pi / 8
    links = np.broadcast_to(np.eye(2, dtype=complex), twin.links.shape).copy()
    for t in range(8):
        links[t, ..., 1, :, :] = np.diag(np.exp([1j * angle * t, -1j * angle * t]))
    twin.gauge.set_block(links)
    value = example()(beta_adjoint=1.0).value(LatticeView(twin.gauge, "FA"))
    assert value == pytest.approx(64 * (1 - np.cos(angle) ** 2))


def view_on(ranks):
    twin = Twin(Case(extents=(4, 2, 8, 2), ranks=ranks))
    view, box = LatticeView(twin.gauge, "FA", Noise(1, 1)), twin.gauge.lattice.grid.slices
    for direction, step in [(0, 1), (0, -3), (1, 1), (2, -1), (2, 5)]:
        expected = np.roll(twin.links, -step, axis=direction)[box]
        np.testing.assert_allclose(view.shift(view.links, direction, step), expected, atol=1e-15)
    return box, view.gaussian(3), view.gaussian(3)


def test_shifts_and_noise_do_not_depend_on_the_ranks():
    _, first, second = view_on(None)
    assert first.shape == (4, 2, 8, 2, 3)
    assert not np.isin(first, second).any()
    for box, *draws in on_ranks(4, view_on, (1, 1, 4, 1)):
        np.testing.assert_array_equal(draws, [first[box], second[box]])


def test_a_term_without_code_is_refused_before_anything_is_written(tmp_path):
    run_file = write_run_file(tmp_path, WITH_TERM)
    assert 'register_term("FA"' in cli("run", run_file, status=2).stderr
    assert not (tmp_path / "out").exists()


def test_faulty_code_is_named(tmp_path):
    run_file = write_run_file(tmp_path, {**WITH_TERM, "action.mass": None})
    working = example()
    faults = {
        "does not take these parameters": lambda other: None,
        "no method `refresh`": lambda beta_adjoint: object(),
        "has shape": type("Flat", (working,), {"force": lambda self, lattice: np.zeros(3)}),
        "only in `refresh`": type("Late", (working,), {"value": lambda self, at: at.gaussian(1)}),
    }
    for cause, factory in faults.items():
        lattice_mpi.register_term("FA", factory)
        with pytest.raises(lattice_mpi.InputError, match=cause):
            lattice_mpi.check(run_file)
