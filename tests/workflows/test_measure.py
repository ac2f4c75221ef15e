import pytest

from lattice_mpi import InputError, convert, measure
from tests.support import cli, data

FIELD = data("values/fields/su2_8x4x4x4nc2rFUNnf2b2.200000m0.600000n12")


@pytest.fixture
def run_file(tmp_path):
    """With no integrator, no run and no [measure]."""
    path = tmp_path / "physics.toml"
    path.write_text("lattice.extents = [8, 4, 4, 4]\naction = { beta = 2.2, mass = -0.6 }\n")
    return path


def test_the_command_needs_only_the_physics(run_file):
    (field,) = cli("measure", run_file, FIELD, "--json").json["fields"]
    assert field["plaquette"] == pytest.approx(0.59530888033131)
    assert (field["flow"]["t"][0], field["flow"]["t"][-1]) == (0, 4)
    (species,) = field["fermions"]
    assert [len(species[name]) for name in ("c_pp", "c_ap", "c_v")] == [8] * 3
    assert species["lowest_eigenvalue"] == pytest.approx(0.3627681789825656, rel=1e-9)


def test_what_is_turned_off_keeps_its_keys(run_file):
    off = {"measure.flow_time": 0, "measure.mesons": False, "measure.eigenvalues": False}
    (field,) = measure(run_file, FIELD, off)["fields"]
    assert field["flow"] == {"t": [], "e_plaquette": [], "e_clover": [], "q": []}
    assert field["fermions"][0]["c_pp"] is field["fermions"][0]["lowest_eigenvalue"] is None
    assert measure(run_file, FIELD, {"action.mass": None})["fields"][0]["fermions"] == []


def test_every_format_gives_the_same_numbers(run_file, tmp_path):
    paths = [tmp_path / name for name in ("hdf5", "nersc", "ildg")]
    for path in paths:
        convert(FIELD, path, format=path.name)
    first, *others = measure(run_file, [FIELD, *paths], {"measure.source": "origin"})["fields"]
    for other in others:
        assert other["flow"]["q"] == pytest.approx(first["flow"]["q"], rel=1e-10)
        assert other["fermions"][0]["c_v"] == pytest.approx(first["fermions"][0]["c_v"], rel=1e-9)


def test_a_failed_solve_keeps_the_rest_and_fails_the_command(run_file):
    done = cli("measure", run_file, FIELD, "--set", "solver.max_iterations=2", status=1)
    assert "no mesons of species 1: the solver stalled" in done.stdout
    assert "lowest_eigenvalue   0.362768178" in done.stdout


@pytest.mark.parametrize(
    ("fields", "overrides", "message"),
    [
        ([], {}, "at least one field"),
        (["absent"], {}, "absent: cannot be read"),
        ([FIELD], {"lattice.extents": [8] * 4}, "--set lattice.extents=8x4x4x4"),
        ([FIELD], {"lattice.group": "SU3"}, "lattice.group is SU3"),
        ([FIELD], {"solver.method": "multigrid", "solver.precision": "double"}, "in single"),
        ([FIELD], {"measure.flow_step": 0.2}, "measure.flow_step: .* unstable"),
        ([FIELD], {"measure.fit_window": [3, 3]}, "measure.fit_window: must be a first"),
    ],
)
def test_bad_input_is_refused(run_file, fields, overrides, message):
    with pytest.raises(InputError, match=message):
        measure(run_file, fields, overrides)
