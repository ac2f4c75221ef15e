"""Runs and scans whose fermions stand in `[[fermions]]` tables."""

import pytest

import lattice_mpi
from benchmarks.kills import outcome
from lattice_mpi.storage.reader import read_run
from tests.storage.fields import contents
from tests.support import cli, write_run_file

HEAD = """\
lattice.extents = [4, 4, 4, 4]
action.beta = 2.2
run = { trajectories = 4, thermalise = 2, output = "out", seed = 1 }
integrator.tau = 0.2
"""
ONE = "integrator.steps = [1, 1, 1]\n[[fermions]]\nmass = -0.5\nmu = [0.3]\n"
TWO = """\
integrator.steps = [2, 1]
[[fermions]]
mass = -0.5
mu = [0.3]
[[fermions]]
mass = -0.2
flavours = 4
"""


def run_file(folder, fermions):
    folder.mkdir(exist_ok=True)
    (folder / "run.toml").write_text(HEAD + fermions)
    return folder / "run.toml"


def test_the_shorthand_and_its_table_give_the_same_run_and_resume_each_other(tmp_path):
    changes = {"run.trajectories": 4, "run.thermalise": 2}
    lattice_mpi.run(write_run_file(tmp_path / "short", changes))
    lattice_mpi.run(run_file(tmp_path / "table", ONE))
    lattice_mpi.run(write_run_file(tmp_path / "both", changes | {"run.trajectories": 2}))
    lattice_mpi.run(run_file(tmp_path / "both", ONE))
    short, table, both = (outcome(tmp_path / name / "out") for name in ("short", "table", "both"))
    assert short == table == both


def test_two_species_resume_bit_for_bit(tmp_path):
    whole, pieces = (run_file(tmp_path / name, TWO) for name in ("whole", "pieces"))
    lattice_mpi.run(whole)
    for total in (1, 4):
        lattice_mpi.run(pieces, {"run.trajectories": total})
    found = outcome(pieces.with_name("out"))
    assert found == outcome(whole.with_name("out"))
    assert "F3_start of stretch 0" in found


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("fermions.2.mass", -0.3),
        ("fermions.2.flavours", 2),
        ("fermions.1.representation", "adjoint"),
        ("fermions.2.csw", 1.0),
        ("fermions.2.twisted_mass", 0.1),
        ("fermions.1.stout", {"rho": 0.1}),
        ("fermions.3.mass", 0.1),
        ("action.gauge", "iwasaki"),
    ],
)
def test_other_physics_is_refused_by_its_key(tmp_path, key, value):
    path = run_file(tmp_path, TWO)
    lattice_mpi.run(path, {"run.trajectories": 0})
    before = contents(tmp_path)
    with pytest.raises(lattice_mpi.InputError, match=f"  {key}: .* in the folder"):
        lattice_mpi.run(path, {key: value})
    assert contents(tmp_path) == before


def test_another_hasenbusch_mass_of_the_second_species_begins_a_stretch(tmp_path, capsys):
    path = run_file(tmp_path, TWO)
    lattice_mpi.run(path, {"run.trajectories": 2})
    lattice_mpi.run(path, {"fermions.2.mu": 0.4})
    assert "fermions.2.mu has changed from" in capsys.readouterr().err
    stretches = read_run(tmp_path / "out").stretches
    assert ["F4_start" in stretch.columns for stretch in stretches] == [False, True]


def test_a_scan_of_one_table_is_that_of_the_shorthand(tmp_path):
    changes = {"run.trajectories": 4, "run.thermalise": 2}
    files = (write_run_file(tmp_path / "short", changes), run_file(tmp_path / "table", ONE))
    short, table = (lattice_mpi.scan(path, [0.2], [-0.4])["runs"][0]["output"] for path in files)
    assert (short.name, outcome(short)) == (table.name, outcome(table))


def test_a_scan_of_several_species_must_name_one(tmp_path):
    path = run_file(tmp_path, TWO)
    for species in (None, 0, 3):
        with pytest.raises(lattice_mpi.InputError, match="has 2 species"):
            lattice_mpi.scan(path, [0.2], species=species)
    (point,) = lattice_mpi.scan(path, [0.2], species=2)["runs"]
    assert (point["output"].name, point["mass"]) == ("species2_m-0.2_mu0.2", -0.2)
    assert [species.mu for species in read_run(point["output"]).settings.fermions] == [
        (0.3,),
        (0.2,),
    ]


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [1, 2])
def test_fundamental_and_adjoint_flavours_together_pass_check(tmp_path, ranks):
    mixed = TWO.replace("flavours = 4", 'representation = "adjoint"')
    result = cli("check", run_file(tmp_path, mixed), "--json", ranks=ranks).json
    assert result["passed"] and sum("F3" in check["name"] for check in result["checks"]) == 1
