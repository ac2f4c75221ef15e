import codecs
import math
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from lattice_mpi import InputError, read_settings
from lattice_mpi.settings.keys import KEYS
from lattice_mpi.settings.reader import read_tables

TEXT = """\
[lattice]
extents = [8, 4, 6, 10]  # t, x, y, z

[action]
beta = 2.2   # β
mass = -0.72
mu = 0.3

[integrator]
steps = [5, 3, 10]

[run]
output = "runs/a b $HOME 'c'"
"""


@pytest.fixture
def path(tmp_path):
    path = tmp_path / "run.toml"
    path.write_text(TEXT, encoding="utf-8")
    return path


def test_defaults_and_paths(path):
    settings = read_settings(path)
    assert settings.lattice.extents == (8, 4, 6, 10)
    assert settings.lattice.group == "SU2"
    assert (settings.action.mu, settings.action.even_odd) == ((0.3,), True)
    assert (settings.integrator.tau, settings.integrator.alpha) == (1.0, (1 / 6,) * 3)
    assert settings.integrator.levels == (0, 1, 2)
    assert settings.solver.tolerance == 1e-14
    assert settings.run.start == "hot"
    assert settings.run.output == path.parent.resolve() / "runs/a b $HOME 'c'"


@pytest.mark.parametrize(
    "data",
    [
        codecs.BOM_UTF8 + TEXT.encode(),
        TEXT.replace("\n", "\r\n").encode(),
        TEXT.replace("\n", "\r").encode(),
        *(TEXT.encode(name) for name in ("utf-16", "utf-16-le", "utf-16-be", "utf-32")),
        TEXT.replace("[action]", "[Action]").replace("beta", "BETA").encode(),
        TEXT.replace("[8, 4, 6, 10]", '"8x4X6×10"\ngroup = "su(2)"').encode(),
        TEXT.replace("mu = 0.3", 'mu = [0.3]\nEven-Odd = "True"').encode(),
        (TEXT + 'start = "HOT"').encode(),
    ],
    ids=range(11),
)
def test_other_spellings_are_the_same_run(path, data):
    expected = read_settings(path)
    path.write_bytes(data)
    assert read_settings(path) == expected


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("beta", "betta", "action.betta: unknown key; did you mean action.beta"),
        ("[action]", "[actoin]", "actoin.beta: unknown key; did you mean action.beta"),
        ("[run]", "[extra]\n[run]", "extra: unknown key"),
        ("[lattice]\n", "", "extents: unknown key; did you mean lattice.extents"),
        ("mu = 0.3", "mu = 0.3\ncsw = 1.0", "action.csw: .* belongs in a ..fermions.. table"),
        ("beta = 2.2", "", "action.beta: is missing"),
        ("steps = [5, 3, 10]", "", "integrator.steps: is missing"),
        ("mu = 0.3", "mu = 0.3\nmu = 0.4", "line 8: mu = 0.4: this is given twice"),
        ("mu = 0.3", "mu = 0.3\nMU = 0.4", "action.mu: is given twice"),
        ("[run]", "[action]", r"line 12: \[action\]: this is given twice"),
        ("[8, 4, 6, 10]", "8x4x6x10", "line 2: extents = 8x4x6x10.*text needs quotes"),
        ("2.2", "2,2", "line 5: beta = 2,2"),
        ("-0.72", "−0.72", r"line 6: mass .* U\+2212"),
        ("2.2", "nan", "action.beta: must be a number .* not nan"),
        ("2.2", "9" * 5000, "number too long"),
        ("2.2", "[" * 4000, "nested too deeply"),
        ("beta", "a." * 5000 + "b", "longer than the limit"),
        ("[run]", "#\n" * 200_000, "larger than the limit of 256 kB"),
        ("[run]", "[run]\0", "not a text file"),
    ],
    ids=range(19),
)
def test_a_bad_file_is_refused_by_name(path, old, new, message):
    path.write_text(TEXT.replace(old, new), encoding="utf-8")
    with pytest.raises(InputError, match=f"run.toml: .*{message}"):
        read_settings(path)


def test_a_legacy_code_page_and_a_missing_file_are_named(path):
    path.write_bytes(TEXT.encode("iso8859-7"))
    with pytest.raises(InputError, match="line 5 is not UTF-8"):
        read_settings(path)
    with pytest.raises(InputError, match=r"absent\.toml: cannot be read"):
        read_settings(path.with_name("absent.toml"))


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ("lattice.extents=8,8,7,8", "lattice.extents: y = 7 is odd"),
        ("lattice.extents=8,8,8", "lattice.extents: must be four"),
        ("lattice.extents=8,8,8,-8", "lattice.extents: must be a whole number"),
        ("lattice.extents=8,8,8,1e18", "lattice.extents: .* to 65536"),
        ("lattice.group=Sp5", "lattice.group: 'Sp5' is not supported"),
        ("lattice.group=SU1", "lattice.group"),
        ("action.beta=-1", "action.beta"),
        ("action.beta=true", "action.beta: .* not true"),
        ("action.mass=inf", "action.mass"),
        ("action.mass=-4", "action.mass"),
        ("action.mass=", "action.mu: needs action.mass"),
        ("action.mu=0", "action.mu"),
        ("action.mu=0.5,0.1", "action.mu: must rise"),
        ("action.mu=0.1,0.5", "integrator.steps: has 3 entries, but needs 4"),
        ("action.flavours=2.5", "action.flavours: 2.5 has a half, which needs a real"),
        ("action.flavours=0", "action.flavours: is 0"),
        ("action.representation=antisymmetric", "action.representation: .* singlet"),
        ("action.representation=sextet", "action.representation: 'sextet' is not supported"),
        ("action.time_boundary=sf", "action.time_boundary: 'sf' is not supported"),
        ("action.even_odd=1", "action.even_odd: must be true or false"),
        ("action.terms={FG = {}}", "action.terms: 'FG' cannot name a term"),
        ("action.terms={FR = 1}", "action.terms: FR must be a table"),
        ("action.terms={FR = {c1 = nan}}", "action.terms: FR.c1 must be a number"),
        ("integrator.steps=5,0,1", "integrator.steps"),
        ("integrator.steps=5,1.5,1", "integrator.steps"),
        ("integrator.levels=0,2,2", "integrator.levels: no force stands on level 1"),
        ("integrator.levels=0,1", "integrator.levels: .* F1, F2, FG"),
        ("integrator.alpha=0.1,0.2", "integrator.alpha: has 2 entries"),
        ("integrator.scheme=rk4", "integrator.scheme: 'rk4' is not supported"),
        ("integrator.tau=0", "integrator.tau"),
        ("solver.tolerance=0.5", "solver.tolerance"),
        ("run.trajectories=-1", "run.trajectories"),
        ("run.save_format=openqcd", "run.save_format: openqcd holds only SU3"),
        ("run.forced_accepts=5", "run.forced_accepts: .* run.thermalise"),
        ("run.keep_checkpoints=1", "run.keep_checkpoints"),
        ("run.wall_time=12:00", "run.wall_time"),
        ("run.seed", "write it as table.key=value"),
    ],
)
def test_a_bad_value_is_refused_by_key(path, overrides, message):
    with pytest.raises(InputError, match=message):
        read_settings(path, [overrides])


@pytest.mark.parametrize(
    ("override", "expected"),
    [
        ("action.mu=.5", (0.5,)),
        ("action.mu=[0.5]", (0.5,)),
        ("Integrator.Steps = 1,2,3", (1, 2, 3)),
        ("integrator.scheme=omf4,leapfrog,Force_Gradient", ("omf4", "leapfrog", "force-gradient")),
        ("lattice.extents=4x4x4x8", (4, 4, 4, 8)),
        ("lattice.group=SU(3)", "SU3"),
        ("run.trajectories=1e3", 1000),
        ("run.wall_time=1-01:02:03", 90123.0),
        ("run.wall_time=01:02:03", 3723.0),
        ("run.wall_time=90m", 5400.0),
        ("run.output=/a,b=c", Path("/a,b=c")),
        ("run.output=", None),
        ("run.start=cold", "cold"),
    ],
)
def test_overrides(path, override, expected):
    table, word = override.partition("=")[0].strip().lower().split(".")
    assert getattr(getattr(read_settings(path, [override]), table), word) == expected


def test_a_path_that_looks_like_a_number_stays_text(path):
    assert read_settings(path, ["run.output=0.30"]).run.output.name == "0.30"


def test_forces_share_levels(path):
    changes = {"integrator.levels": [0, 0, 1], "integrator.steps": [4, 2]}
    assert read_settings(path, changes).integrator.scheme == ("omelyan", "omelyan")


def test_the_physics_alone_is_enough_when_steps_are_not_required(path):
    path.write_text("lattice.extents = [4, 4, 4, 4]\naction = {beta = 2.2, mass = -0.7}")
    assert len(read_settings(path, require=()).integrator.steps) == 2
    assert read_tables(path)["integrator"] == {}


scalars = st.one_of(st.integers(), st.floats(), st.booleans(), st.text(max_size=8), st.dates())


@pytest.mark.parametrize("key", KEYS)
@given(value=st.one_of(scalars, st.lists(scalars, max_size=5), st.just({"a": 1})))
def test_any_value_is_finite_or_refused_by_key(path, key, value):
    try:
        parsed = read_tables(path, {key: value})
    except InputError as error:
        assert key in str(error).replace("fermions.1.", "fermions.")
    else:
        table, word = key.split(".")
        result = (parsed[table][0] if table == "fermions" else parsed[table])[word]
        items = result if isinstance(result, tuple) else [result]
        assert all(isinstance(item, str) or math.isfinite(item) for item in items)


@given(place=st.integers(0, len(TEXT)), junk=st.binary(max_size=4), cut=st.integers(0, 9))
def test_a_mangled_file_is_read_or_refused_by_name(path, place, junk, cut):
    data = TEXT.encode()
    path.write_bytes(data[:place] + junk + data[place + cut :])
    try:
        assert len(read_settings(path).lattice.extents) == 4
    except InputError as error:
        assert str(error).startswith(f"{path}: ")
