"""The `replay` command, and the files that it refuses."""

import h5py
import numpy as np
import pytest

from tests.reference.stored import StoredTrajectory
from tests.support import cli


@pytest.fixture
def case(tmp_path):
    return StoredTrajectory("su2_two_masses").write_start(tmp_path / "case.h5")


@pytest.mark.mpi
def test_the_start_alone_gives_the_stored_results(case):
    stored = StoredTrajectory("su2_two_masses")
    end, squares = stored.end, stored.force_squares
    result = cli("replay", case, "--json", "--set", "lattice.ranks=[1,2,1,1]", ranks=2).json
    assert result["delta_h"] == pytest.approx(end["delta_h"], abs=1e-8)
    assert result["plaquette_end"] == pytest.approx(end["plaquette"], abs=1e-10)
    assert result["force_sq"].keys() == squares.keys()
    for name, expected in squares.items():
        np.testing.assert_allclose(result["force_sq"][name], expected, rtol=1e-8)


def set_last_site(name, value):
    return lambda file: file[name].__setitem__((-1, -1, -1, -1), value)


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda file: file.pop("start"), "no group /start"),
        (lambda file: file.pop("start/phi2"), "/start/phi2 is missing"),
        (lambda file: file.attrs.pop("beta"), "action.beta"),
        (lambda file: file.attrs.create("extents", [4, 4, 4, 4]), "/start/links is complex128"),
        (set_last_site("start/momenta", np.nan), "not finite"),
        (set_last_site("start/links", 2), "not in SU2"),
    ],
)
def test_a_damaged_case_is_refused_on_all_ranks(case, damage, cause):
    with h5py.File(case, "r+") as file:
        damage(file)
    assert cause in cli("replay", case, ranks=2, status=2).stderr


def test_other_files_are_refused(tmp_path):
    path = tmp_path / "notes.txt"
    assert "no such file" in cli("replay", path, status=2).stderr
    path.write_text("no HDF5")
    assert "cannot be read as HDF5" in cli("replay", path, status=2).stderr
