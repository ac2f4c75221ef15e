"""What follows from the keys' declarations."""

import json
import re
import runpy
import tomllib

import pytest

from lattice_mpi.settings.keys import KEYS
from lattice_mpi.settings.reader import parse_overrides
from lattice_mpi.settings.shorthand import SHORTHAND
from lattice_mpi.settings.tables import ensemble_keys, fingerprint, from_dict, to_dict
from lattice_mpi.settings.writer import format_run_file
from lattice_mpi.theory.boundary import TimeBoundary
from tests.support import REPOSITORY

PAGE = (REPOSITORY / "docs/run-file.md").read_text(encoding="utf-8")
LEAST = {"lattice.extents": [4, 4, 4, 4], "action.beta": 2.2, "fermions.mass": -0.5}


def test_the_manuals_tables_are_current():
    updated = runpy.run_path(str(REPOSITORY / "docs/key_tables.py"))["updated"]
    assert updated(PAGE) == PAGE, "run `python docs/key_tables.py`"


def test_the_manual_has_every_key_and_the_defaults_that_it_gets():
    described = {
        f"{table}.{word}": default
        for table, rows in re.findall(r"<!-- keys: (\w+) -->\n((?:\|.*\n)+)", PAGE)
        for word, default in re.findall(r"^\| `(\w+)` \| (.*?) \|", rows, re.MULTILINE)
    }
    assert set(KEYS) - set(described) == {f"action.{word}" for word in SHORTHAND}
    stated = [
        f"{key}={text.strip('`')}"
        for key, text in described.items()
        if key in KEYS and text[0] == "`" and key not in ("action.c1", "action.theta")
    ]
    assert len(stated) > 30
    assert from_dict(LEAST | parse_overrides(stated)) == from_dict(LEAST | {"measure": {}})


def test_what_is_stored_of_the_ensemble_and_the_algorithm_stays_the_same():
    """Stamps, journals, seeds and tuned run files depend on it, so no new key may show here."""
    changes = {"fermions.flavours": 3, "fermions.stout": {"rho": 0.1}, "action.c1": -0.331}
    settings = from_dict(LEAST | changes | {"fermions.rational": {"split": 2}})
    assert ensemble_keys(settings) == {
        "lattice.group": "SU2",
        "action.beta": 2.2,
        "action.gauge": "iwasaki",
        "action.time_boundary": "antiperiodic",
        "fermions.1.mass": -0.5,
        "fermions.1.representation": "fundamental",
        "fermions.1.flavours": 3,
        "fermions.1.stout": {"rho": 0.1, "steps": 1},
    }
    assert fingerprint(settings) == "d9869daedf8a"


def test_the_shorthand_is_a_species_and_is_written_where_it_fits():
    short = {"action.mass": -0.5, "action.mu": 0.3, "action.flavours": 4}
    settings = from_dict(LEAST | {"fermions.mu": 0.3, "fermions.flavours": 4})
    assert from_dict({key: LEAST[key] for key in list(LEAST)[:2]} | short) == settings
    assert (settings.action.mass, settings.action.mu, settings.action.flavours) == (-0.5, (0.3,), 4)
    assert "[[fermions]]" not in format_run_file(settings)
    assert "[[fermions]]" in format_run_file(from_dict(LEAST | {"fermions.csw": 1}))


@pytest.mark.parametrize("boundary", TimeBoundary)
def test_the_time_boundary_is_written_as_text_and_read_as_itself(boundary):
    settings = from_dict(LEAST | {"action.time_boundary": boundary.upper()})
    assert type(to_dict(settings)["action"]["time_boundary"]) is str
    in_json = json.loads(json.dumps(to_dict(settings)))
    for tables in (in_json, tomllib.loads(format_run_file(settings))):
        assert from_dict(tables).action.time_boundary is boundary
