import pytest
from hypothesis import given
from hypothesis import strategies as st

from lattice_mpi import InputError, import_hirep, read_settings
from tests.support import cli, data, shared


def block(name, **entries):
    return f"{name} {{\n" + "".join(f"  {k} = {v}\n" for k, v in entries.items()) + "}\n"


def fermions(kind, mass, level, **more):
    precision = {"mt_prec": 1e-16, "force_prec": 1e-16, "mre_past": 3}
    return block("monomial", type=kind, mass=mass, level=level, **precision | more)


HEAD = """\
GLB_T = 8 // time
GLB_X = 4
GLB_Y = 6
GLB_Z = 10
tlen = 2
tlen = 0.5
run name = mine
gauge start = unit
last conf = +7
"""
GAUGE = block("monomial", type="gauge", beta=5.6, level=1)
LEVELS = block("integrator", level=1, type="o4mn", steps=2) + block(
    "integrator", level=0, type="lf", steps=9
)
RATIOS = fermions("hasenbusch", -0.6, 0, dm=0.5) + fermions("hasenbusch", -0.7, 0, dm=0.1)
HEAVY = fermions("hmc", -0.1, 1)
TEXT = HEAD + GAUGE + HEAVY + RATIOS + LEVELS


def imported(folder, text, **keywords):
    (folder / "input").write_text(text)
    result = import_hirep(folder / "input", write=folder / "run.toml", overwrite=True, **keywords)
    return read_settings(folder / "run.toml"), result


def test_a_chain_of_masses_on_shared_levels(tmp_path):
    settings, _ = imported(tmp_path, TEXT, group="SU3", even_odd=False, time_boundary="periodic")
    action, integrator = settings.action, settings.integrator
    assert (settings.lattice.extents, settings.lattice.group) == ((8, 4, 6, 10), "SU3")
    assert (action.beta, action.mass, action.mu, action.flavours) == (5.6, -0.7, (0.1, 0.6), 2)
    assert (action.even_odd, action.time_boundary) == (False, "periodic")
    assert (integrator.steps, integrator.levels, integrator.tau) == ((9, 2), (0, 0, 1, 1), 0.5)
    assert integrator.scheme == ("leapfrog", "4mn4fp")
    assert (settings.solver.tolerance, settings.solver.history) == (1e-16, 3)
    assert (settings.run.start, settings.run.trajectories) == ("cold", 7)


def test_copies_are_flavours_and_none_is_pure_gauge(tmp_path):
    assert imported(tmp_path, TEXT + HEAVY + RATIOS)[0].action.flavours == 4
    pure = block("monomial", type="gauge", beta=2, level=0)
    pure += block("integrator", level=0, type="o2mn", steps=3)
    assert imported(tmp_path, HEAD + pure)[0].action.mass is None


def test_more_than_sixteen_monomials_are_ordinary(tmp_path):
    action = imported(tmp_path, TEXT + 5 * (HEAVY + RATIOS) + fermions("hmc", -0.2, 1))[0].action
    assert [(x.mass, x.flavours) for x in action.fermions] == [(-0.7, 12), (-0.2, 2)]


@pytest.mark.parametrize(
    ("name", "table", "key", "value", "line"),
    [
        ("b1_flavours", "action", "flavours", 4, 42),
        ("b2_dynamical", "action", "mass", -0.6, 24),
        ("b3_swallowed", "action", "mass", None, 24),
        ("b4_tau", "integrator", "tau", 0.5, 19),
        ("b5_start", "run", "start", "cold", 19),
    ],
)
def test_comments_are_read_as_hirep_reads_them_and_named(name, table, key, value, line):
    result = import_hirep(data(f"faults/{name}.in"))
    assert result["settings"][table].get(key) == value
    assert any(f"line {line}" in warning for warning in result["warnings"])


def test_a_remark_inside_a_block_is_refused_by_its_line():
    assert "line 26" in cli("import-hirep", data("faults/b6_inside_block.in"), status=2).stderr


def test_the_old_syntax_is_imported_with_the_guessed_boundary_named():
    result = import_hirep(data("faults/h_old_syntax.in"))
    action, integrator, run = (result["settings"][x] for x in ("action", "integrator", "run"))
    assert (action["beta"], action["mass"], action["flavours"]) == (2.25, -0.65, 2)
    assert (integrator["steps"], run["seed"]) == ([8, 3], 4711)
    assert any("sample build has periodic time" in warning for warning in result["warnings"])


def test_the_builds_flags_replace_the_guesses(tmp_path):
    flags = "NG = 4\nREPR = REPR_ANTISYMMETRIC\nGAUGE_GROUP = GAUGE_SPN\nMACRO += -DWITH_CLOVER\n"
    (tmp_path / "MkFlags").write_text(flags + "#MACRO += -DUPDATE_EO\n")
    text = HEAD + "csw = 1.5\n" + GAUGE + fermions("hmc", -0.1, 0) + LEVELS
    settings, result = imported(tmp_path, text, mkflags=tmp_path / "MkFlags")
    action, (species,) = settings.action, settings.action.fermions
    assert (settings.lattice.group, species.representation, species.csw) == (
        "Sp4",
        "antisymmetric",
        1.5,
    )
    assert (action.even_odd, action.time_boundary, result["warnings"]) == (False, "periodic", [])
    (tmp_path / "MkFlags").write_text(flags + "MACRO += -DBC_T_OPEN\n")
    with pytest.raises(InputError, match="open boundaries"):
        imported(tmp_path, text, mkflags=tmp_path / "MkFlags")


def test_the_start_field_gives_the_build_and_the_count(tmp_path):
    name = "mine_8x4x6x10nc3rADJnf2b5.600000m0.700000n40"
    text = TEXT + f"gauge start = {name}\nconf dir = cnfg\nlast conf = 100\n"
    settings, _ = imported(tmp_path, text)
    assert (settings.lattice.group, settings.action.representation) == ("SU3", "adjoint")
    assert settings.run.start == tmp_path.resolve() / "cnfg" / name
    assert settings.run.trajectories == 60
    assert "gauge start says SU3" in imported(tmp_path, text, group="su2")[1]["warnings"][0]


@pytest.mark.parametrize(
    ("group", "ours", "named"), [("Sp4", "symmetric", "ADJ"), ("SO4", "adjoint", "ASY")]
)
def test_a_start_field_has_hireps_name_for_the_representation(tmp_path, group, ours, named):
    text = TEXT + f"gauge start = mine_8x4x6x10nc4r{named}nf2b5.600000m0.700000n40\n"
    stated = {"group": group, "time_boundary": "periodic", "even_odd": True}
    assert imported(tmp_path, text, representation=ours, **stated)[1]["warnings"] == []
    (warning,) = imported(tmp_path, text, representation="fundamental", **stated)[1]["warnings"]
    assert "but the name of gauge start says" in warning


def test_nothing_that_may_be_physics_passes_silently(tmp_path):
    text = TEXT + "csw = 1.1\ntheta_X = 0.\ntheta_Y = 3.1\n" + block("mono1mial", type="rhmc")
    _, result = imported(tmp_path, text.replace("mt_prec = 1e-16", "mt_prec = 1e-20", 1))
    warnings = "\n".join(result["warnings"])
    for part in ("ignores csw.", "ignores theta_Y.", "mono1mial", "--group SU2", "1e-20"):
        assert part in warnings
    assert "theta_X" not in warnings
    assert result["ignored"] == ["csw", "theta_X", "theta_Y"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TEXT + block("monomial", type="scalar", level=0), "type scalar, which is not supp"),
        (TEXT + "anisotropy = 2\n", "anisotropy is not supported"),
        (TEXT + block("monomial", type="rhmc", mass=0, n=1, d=3, level=0), "2/3 flavours"),
        (TEXT + GAUGE, "2 monomials of type gauge"),
        (TEXT.replace(HEAVY, ""), "no hmc monomial of mass -0.1"),
        (TEXT.replace("dm = 0.1", "dm = 0.11"), "do not cancel"),
        (TEXT.replace("dm = 0.1", "dm = -0.1"), "only a positive"),
        (TEXT.replace("lf", "rk4"), "type rk4"),
        (TEXT.replace("5.6", "5,6"), "beta = 5,6, which is not a number"),
        (TEXT.replace("GLB_X = 4", ""), "has no GLB_X"),
        (TEXT.replace(LEVELS, ""), "integrator blocks"),
        (TEXT[:-2], "never closed"),
        (TEXT.replace("monomial {", "monomial{", 1), "line 10: HiRep skips"),
        (TEXT.replace("start = ", "start\xa0= "), r"line 8 holds the invisible character U\+00A0"),
    ],
    ids=lambda value: value[-24:],
)
def test_what_we_cannot_reproduce_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        imported(tmp_path, text)
    assert not (tmp_path / "run.toml").exists()


@given(
    place=st.integers(0, len(TEXT)), junk=st.text("{}=/\n x-", max_size=3), cut=st.integers(0, 9)
)
def test_a_mangled_input_is_read_or_refused_by_name(tmp_path, place, junk, cut):
    try:
        settings, _ = imported(tmp_path, TEXT[:place] + junk + TEXT[place + cut :])
        assert settings.action.forces[-1] == "FG"
    except InputError as error:
        assert str(error).startswith(str(tmp_path))


def test_real_inputs(tmp_path):
    printed = cli("import-hirep", shared("files/hirep_hasenbusch.in"))
    (tmp_path / "run.toml").write_text(printed.stdout)
    standard = read_settings(tmp_path / "run.toml")
    assert (standard.action.beta, standard.action.mass, standard.action.mu) == (2.2, -0.72, (0.3,))
    assert standard.integrator.steps == (5, 3, 10)
    assert standard.integrator.alpha == (0.1931833275037836,) * 3
    assert "rlx_level" in printed.stderr

    default = import_hirep(shared("files/hirep_default.in"))["settings"]
    assert (default["action"]["mu"], default["integrator"]["steps"]) == ([], [25, 2])
    rational = import_hirep(shared("files/hirep_rhmc.in"))
    assert "flavours = " in rational["text"]
