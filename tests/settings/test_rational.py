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
    assert settings.fermions[0].rational == RationalOptions((3,), 1e-10, (0.01, 900.0))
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
        ({"error": 0.01}, "error must be a number from 1e-13 to 0.0001"),
        ({"split": [0]}, "split must be a whole number"),
        ({"split": [30, 30]}, r"split must be .* at most 40 in all, not \[30, 30\]"),
        ({"poles": 12}, "it has split, error, range"),
    ],
    ids=str,
)
def test_bad_options_are_refused(rational, message):
    with pytest.raises(InputError, match=rf"fermions\.1\.rational: .*{message}"):
        settings_with(rational)
