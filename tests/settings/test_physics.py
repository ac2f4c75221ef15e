"""The `[[fermions]]` tables and the gauge action, as they are typed."""

import pytest

from lattice_mpi import InputError, read_settings
from lattice_mpi.settings.writer import format_run_file
from lattice_mpi.theory.smearing import Stout
from lattice_mpi.theory.species import Species

TEXT = """\
[lattice]
extents = [8, 4, 4, 4]
group = "Sp4"
[action]
beta = 6.5
gauge = "symanzik"
[[fermions]]
mass = -0.71
mu = [0.1]
[[fermions]]
representation = "antisymmetric"
flavours = 2.5
kappa = 0.125
csw = 1.0
clover = "exponential"
stout = { rho = 0.1, steps = 2 }
[integrator]
steps = [12, 3]
"""


def read(folder, text=TEXT, overrides=()):
    (folder / "run.toml").write_text(text)
    return read_settings(folder / "run.toml", overrides, require=())


def test_two_species_with_all_fermion_forces_outside(tmp_path):
    settings = read(tmp_path)
    second = Species(0.0, "antisymmetric", 2.5, 1.0, "exponential", stout=Stout(0.1, 2))
    assert settings.action.fermions == (Species(-0.71, mu=(0.1,)), second)
    assert (settings.action.c1, settings.integrator.levels) == (-1 / 12, (0, 0, 0, 0, 1))
    assert read(tmp_path, format_run_file(settings)) == settings


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("beta = 6.5", "beta = 6.5\nmass = 0.1", r"action\.mass"),
        ("beta = 6.5", "beta = 6.5\nc1 = -0.3", "c1"),
        ("kappa = 0.125", "kappa = 0.125\nmass = 0", r"fermions\.2.*kappa"),
        ("kappa = 0.125", "", r"fermions\.2\.mass"),
        ("mu = [0.1]", "flavours = 0.5", "needs a real representation"),
        ("mu = [0.1]", "mu = [0.1]\nflavours = 1", "need a pair of flavours"),
        ("csw = 1.0", "csw = 1.0\ntwisted_mass = 0.1", "is for doublets"),
        ("csw = 1.0", "", "no effect without csw"),
        ('"Sp4"', '"Sp5"', r"lattice\.group"),
        ("beta = 6.5", 'beta = 6.5\ntime_boundary = "sf"', "Schrödinger-functional and C"),
        ("beta = 6.5", 'beta = 6.5\nspace_boundary = "c*"', r"C\* boundaries are not"),
        ("csw = 1.0", 'csw = 1.0\ntype = "staggered"', "not staggered or domain-wall"),
        ("csw = 1.0", "csw = 1.0\nls = 12", "domain-wall fermions are not"),
        ("beta = 6.5", "beta = 6.5\nanisotropy = 2", r"fermions\.1\.anisotropy: is missing"),
        ("csw = 1.0", "csw = 1.0\nanisotropy = 2", "csw_t: is missing"),
        ("beta = 6.5", "beta = 6.5\nc_g = 1.1", "c_g: has no effect without"),
        ("csw = 1.0", "csw = 1.0\nc_f = 1.1", "c_f: has no effect without"),
        ("beta = 6.5", "beta = 6.5\ntheta = [0.1, 0, 0]", "a half needs a real operator"),
        ("beta = 6.5", "beta = 6.5\ntheta = [0.1, 0]", "three angles"),
        ("csw = 1.0", "csw = 1.0\nhex = {}", "one smearing"),
        ("mu = [0.1]", "smeared_clover = false", "no effect without csw"),
        ("mu = [0.1]", "mu = [0.1]\nepsilon = 0.1", "a split doublet is none"),
        ("mu = [0.1]", "flavours = 4\nepsilon = 0.1", "splits one doublet"),
        ("mu = [0.1]", "flavours = 3\nreweighting = { mu = 0.1 }", "a .*table of its own"),
        ("mu = [0.1]", "twisted_mass = 0.1\nreweighting = { mu = 0.1 }", "without a twisted"),
        ("mu = [0.1]", "reweighting = { mu = 0.1, kind = 3 }", "kind must be"),
        ("csw = 1.0", "csw = 1.0\nnhyp = 0.5", "nHYP smearing is not supported"),
        ("csw = 1.0", "csw = 1.0\nchemical_potential = 0.1", "chemical potential is not supp"),
        ("csw = 1.0", "csw = 1.0\nmu_delta = 0.1", "did you mean fermions.epsilon"),
    ],
)
def test_what_is_contradictory_or_out_of_reach_is_refused_by_name(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, TEXT.replace(old, new))


def test_with_several_species_an_override_must_name_one(tmp_path):
    assert read(tmp_path, overrides=["fermions.2.mass=-1"]).action.fermions[1].mass == -1
    with pytest.raises(InputError, match="there are 2 species; name one"):
        read(tmp_path, overrides=["action.mass=-1"])
