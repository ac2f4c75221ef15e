"""A species' table `rational`."""

import pytest

from lattice_mpi.errors import InputError
from lattice_mpi.settings.tables import from_dict, to_dict
from lattice_mpi.theory.rational import RationalOptions


def settings_with(rational):
    return from_dict(
        {
            "lattice": {"extents": [4, 4, 4, 4]},
            "action": {"beta": 2.0},
            "fermions": [{"flavours": 1, "mass": 0.1, "rational": rational}],
            "integrator": {"steps": [2, 2]},
        }
    )


def test_the_options_are_read_and_written():
    settings = settings_with({"split": 3, "error": 1e-10, "range": [0.01, 900]})
    assert settings.fermions[0].rational == RationalOptions((3,), 1e-10, range=(0.01, 900.0))
    assert from_dict(to_dict(settings)) == settings


@pytest.mark.parametrize(
    ("rational", "message"),
    [
        ({"range": [900, 0.01]}, r"range must be \[low, high\]"),
        ({"range": 900}, r"range must be \[low, high\]"),
        ({"range": [1, 2, 900]}, r"range must be \[low, high\]"),
        ({"range": [1e-13, 900]}, r"range must be \[low, high\]"),
        ({"range": [0, 900]}, "range must be a number"),
        ({"range": [float("nan"), 900]}, "range must be a number"),
        ({"error": 0.2}, "error must be a number from 1e-13 to 0.1"),
        ({"degree": 9}, "degree needs a range"),
        ({"degree": 9, "range": [0.01, 900], "error": 1e-5}, "give one of them"),
        ({"degree": 3, "range": [1, 900], "split": [3]}, "leaves none of the 3 poles"),
        ({"degree": 1, "range": [1e-6, 900]}, "degree 1 has the error"),
        ({"degree": 40, "range": [100, 900]}, "degree 40 has the error"),
        ({"split": [0]}, "split must be a whole number"),
        ({"split": [30, 30]}, r"split must be .* at most 40 in all, not \[30, 30\]"),
        ({"poles": 12}, "it has split, error, degree, range"),
    ],
    ids=str,
)
def test_bad_options_are_refused(rational, message):
    with pytest.raises(InputError, match=rf"fermions\.1\.rational: .*{message}"):
        settings_with(rational)
