import dataclasses
import json
import tomllib

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lattice_mpi import InputError, read_settings
from lattice_mpi.settings.keys import KEYS
from lattice_mpi.settings.shorthand import SHORTHAND
from lattice_mpi.settings.tables import changed, differences, from_dict, to_dict
from lattice_mpi.settings.writer import format_run_file, write_run_file
from tests.support import SMALL_RUN

BASE = from_dict(SMALL_RUN)


@st.composite
def changes(draw):
    mu = sorted(draw(st.sets(st.floats(1e-3, 9), max_size=3)))
    depth = draw(st.integers(1, len(mu) + 2))

    def each_level(values):
        return draw(st.lists(values, min_size=depth, max_size=depth))

    return {
        "lattice.group": draw(st.sampled_from(["SU2", "SU4"])),
        "lattice.ranks": draw(st.sampled_from([None, [2, 1, 1, 1]])),
        "action.mass": draw(st.floats(-1, 1)),
        "action.mu": mu,
        "action.even_odd": draw(st.booleans()),
        "integrator.levels": [min(term, depth - 1) for term in range(len(mu) + 2)],
        "integrator.steps": each_level(st.integers(1, 9)),
        "integrator.alpha": each_level(st.floats(0, 0.5)),
        "integrator.scheme": each_level(st.sampled_from(["omelyan", "omf4"])),
        "run.seed": draw(st.integers(0, 2**63 - 1)),
        "run.wall_time": draw(st.none() | st.floats(1, 1e6)),
    }


@given(changes(), st.sampled_from(["hot", "~", 'a "b" \\ $c', "μ😀\x7f"]))
def test_a_written_file_and_a_dict_read_back_the_same(tmp_path, values, name):
    path = str(tmp_path.resolve() / name)
    settings = changed(BASE, values | {"run.output": path, "run.start": path})
    assert from_dict(json.loads(json.dumps(to_dict(settings)))) == settings
    write_run_file(settings, tmp_path / "new.toml", header="two\nlines", overwrite=True)
    assert read_settings(tmp_path / "new.toml") == settings


def test_every_field_of_the_settings_is_a_key():
    settings = changed(BASE, {"measure.every": 1})
    tables = dataclasses.asdict(settings)
    (tables["fermions"],) = tables["action"].pop("fermions")
    other_spellings = {*(f"action.{word}" for word in SHORTHAND), "action.gauge", "fermions.kappa"}
    other_spellings.add("action.space_boundary")
    keys = {f"{table}.{word}" for table in tables for word in tables[table]}
    assert keys == set(KEYS) - other_spellings


def test_uniform_values_follow_a_new_number_of_levels():
    one = changed(BASE, {"integrator.alpha": 0.2})
    two = changed(one, {"action.mu": [0.1, 0.4], "integrator.steps": [4, 1, 1, 5]})
    assert (two.integrator.alpha, two.integrator.levels) == ((0.2,) * 4, (0, 1, 2, 3))


def test_the_users_terms_keep_their_order_and_share_the_gauge_level(tmp_path):
    settings = changed(BASE, {"action.terms": {"FR": {"c1": -0.1, "a": 2}, "FAdjoint": {}}})
    assert settings.action.forces == ("F1", "F2", "FG", "FR", "FAdjoint")
    assert settings.integrator.levels == (0, 1, 2, 2, 2)
    assert from_dict(json.loads(json.dumps(to_dict(settings)))) == settings
    write_run_file(settings, tmp_path / "new.toml")
    assert read_settings(tmp_path / "new.toml").action == settings.action
    swapped = changed(BASE, {"action.terms": {"FAdjoint": {}, "FR": {"c1": -0.1, "a": 2}}})
    assert list(differences(settings, swapped)) == ["action.terms"]


def test_differences_name_each_key():
    other = changed(BASE, {"action.beta": 2.3, "run.thermalise": 1})
    assert differences(BASE, other) == {"action.beta": (2.2, 2.3), "run.thermalise": (None, 1)}


def test_paths_inside_the_folder_are_relative(tmp_path):
    settings = changed(BASE, {"run.output": tmp_path / "a", "run.start": "/elsewhere/b"})
    text = format_run_file(settings, tmp_path, tables=["run"])
    assert 'output = "a"' in text
    assert 'start = "/elsewhere/b"' in text
    assert "[action]" not in text


def test_nothing_is_overwritten_unasked(tmp_path):
    (tmp_path / "run.toml").write_text("mine")
    with pytest.raises(InputError, match="--overwrite"):
        write_run_file(BASE, tmp_path / "run.toml")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


@given(st.integers(10_001, 19_999), st.booleans())
def test_a_mass_is_written_as_it_was_typed(number, is_kappa):
    word, value = ("kappa", number / 100_000) if is_kappa else ("mass", -number / 10_000)
    tables = {"lattice": {"extents": [4] * 4}, "action": {"beta": 6}, "fermions": [{word: value}]}
    settings = from_dict(tables)
    text = format_run_file(settings)
    assert from_dict(tomllib.loads(text)) == settings
    # Where the two keys are both short, as for kappa = 0.125, either may stand.
    assert f"\n{word} = {value}\n" in text or len(repr(settings.fermions[0].mass)) < 8
