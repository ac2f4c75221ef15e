import math

import pytest
from hypothesis import given
from hypothesis import settings as hypothesis_settings

from lattice_mpi import InputError
from lattice_mpi.theory.species import Regulator
from tests.interop.edits import damaged, imports_or_is_refused, result_of, settings_of

# 2+1 flavours with open boundaries and reweighting of the second kind. 4 + m is 4 and 5.
TEXT = """\
# A comment
[Run name]
name  a1
[Random number generator]
level 0
seed  17
[Lattice parameters]
beta  3.4
c0    1.6666666666666667
kappa 0.125 0.1
isw   0
csw   1.5
[Boundary conditions]
type  0
cG    1.1
cF    0.9
theta 0.5 0.0 -1.0
[HMC parameters]
actions 0 1 2 3 4 5 6
npf   6
mu    0.01 0.01414213562 0.11 0.51
nlv   3
tau   2.0
[MD trajectories]
nth   8
ntr   40
dtr_cnfg 4
[Level 0]
integrator OMF4
nstep 1
forces 0
[Level 1]
integrator LPFR
nstep 2
forces 1 2 3 5
[Level 2]
integrator OMF2
lambda 0.2
nstep 6
forces 4 6
[Rational 0]
degree 6
range 0.1 7.0
[Action 0]
action ACG
[Action 1]
action ACF_TM1_EO_SDET
ipf 0
im0 0
imu 3
[Action 2]
action ACF_TM2_EO
ipf 1
im0 0
imu 2 3
[Action 3]
action ACF_TM2_EO
ipf 2
im0 0
imu 0 2
[Action 4]
action ACF_TM2_EO
ipf 3
im0 0
imu 0 1
[Action 5]
action ACF_RAT_SDET
ipf 4
im0 1
irat 0 0 3
[Action 6]
action ACF_RAT
ipf 5
im0 1
irat 0 4 5
[Solver 0]
solver CGNE
res 1.0e-9
""" + "".join(f"[Force {number}]\nisp 0\n" for number in range(1, 7))
EXTENTS = {"extents": (8, 4, 4, 6)}
FIRST_KIND = ("3 4 5 6", "3 5 6", "forces 4 6", "forces 6")
PLAIN = ("TM1_EO_SDET", "TM1", "TM2_EO", "TM2")
SMD = ("[HMC", "[SMD", "tau   2.0", "eps 0.5\niacc 1", "MD trajectories", "Update cycles")
SMD += ("ntr ", "ntot ", "dtr_cnfg", "dncnfg")


@pytest.fixture
def imported(tmp_path):
    return lambda *edits: settings_of(tmp_path, TEXT, *edits, **EXTENTS)


def test_the_physics_and_the_algorithm_are_carried_over(imported):
    settings = imported()
    action, integrator, (light, strange) = settings.action, settings.integrator, settings.fermions
    assert (settings.lattice.group, settings.lattice.extents) == ("SU3", (8, 4, 4, 6))
    assert (action.beta, action.gauge, action.c_g) == (3.4, "symanzik", 1.1)
    assert (action.time_boundary, action.theta, action.even_odd) == ("open", (0.5, 0, -1), True)
    assert [(x.mass, x.flavours, x.csw, x.c_f) for x in (light, strange)] == [
        (0, 2, 1.5, 0.9),
        (1, 1, 1.5, 0.9),
    ]
    assert light.reweighting == Regulator(0.01, 2, True)
    assert (light.mu, light.hasenbusch) == ((0.4, 2.0), "twisted")
    assert (strange.rational.degree, strange.rational.range) == (6, (0.5**2, 35**2))
    assert strange.rational.split == (2,)
    # Ratio, regulator, ratio, determinant, det A; light poles, heavy poles, det A; gauge.
    assert integrator.levels == (1, 0, 1, 1, 1, 0, 1, 1, 2)
    assert (integrator.steps, integrator.scheme) == ((6, 2, 1), ("omelyan", "leapfrog", "omf4"))
    assert (integrator.alpha[0], integrator.tau) == (0.2, pytest.approx(math.sqrt(2)))
    assert settings.solver.tolerance == 1e-18
    run = settings.run
    assert (run.trajectories, run.thermalise, run.save_every, run.seed) == (40, 8, 4, 17)


def test_the_lightest_twisted_mass_gives_the_kind_of_reweighting(imported):
    assert imported(*FIRST_KIND).fermions[0].reweighting == Regulator(0.01, 1, True)
    light = imported(*FIRST_KIND, "mu    0.01", "mu    0").fermions[0]
    assert (light.reweighting, light.mu) == (None, (0.44, 2.04))


def test_without_even_odd_the_masses_are_not_scaled_and_the_rhmc_is_our_own(imported):
    light, strange = imported(*PLAIN).fermions
    assert (light.reweighting, light.mu) == (Regulator(0.01, 2, False), (0.1, 0.5))
    assert (strange.rational.degree, strange.rational.range) == (None, None)


def test_periodic_links_have_antiperiodic_quarks_and_no_boundary_terms(imported):
    action = imported("type  0", "type  3").action
    assert (action.time_boundary, action.c_g, action.fermions[0].c_f) == ("antiperiodic", 1, 1)


def test_the_exponential_clover_term_needs_no_small_determinant(imported):
    species = imported("isw   0", "isw   1", "_SDET", "").fermions
    assert [x.clover for x in species] == ["exponential"] * 2


def test_smd_becomes_hmc_with_the_same_step(imported):
    settings = imported(*SMD)
    assert settings.action == imported().action
    assert (settings.integrator.steps, settings.run.trajectories) == ((24, 2, 1), 10)
    assert settings.integrator.tau == pytest.approx(math.sqrt(2))


def test_more_parts_than_we_have_are_joined_within_their_levels(imported):
    more = "".join(
        f"[Force {7 + x}]\nisp 0\n[Action {7 + x}]\naction ACF_RAT\nipf {6 + x}\nim0 1\n"
        f"irat 0 {1 + x} {1 + x}\n"
        for x in range(4)
    )
    edits = ("irat 0 0 3", "irat 0 0 0", "irat 0 4 5\n", f"irat 0 5 5\n{more}")
    edits += ("4 5 6\n", "4 5 6 7 8 9 10\n", "1 2 3 5", "1 2 3 5 7 8", "es 4 6", "es 4 6 9 10")
    settings = imported(*edits)
    assert settings.fermions[1].rational.split == (1, 1, 1)
    assert settings.integrator.levels[5:9] == (0, 0, 0, 1)


def test_an_input_of_ym1_is_pure_gauge_theory(tmp_path):
    text = TEXT[: TEXT.index("[HMC")].replace("kappa 0.125 0.1\nisw   0\ncsw   1.5\n", "")
    text += "[Trajectory length]\ntau 1\n[MD integrator]\nintegrator OMF4\nnstep 7\n"
    text += "[MD trajectories]\nnth 0\nntr 4\ndtr_cnfg 2\n"
    settings = settings_of(tmp_path, text, **EXTENTS)
    assert (settings.fermions, settings.integrator.steps, settings.action.c_g) == ((), (7,), 1.1)


@pytest.mark.parametrize(
    ("edits", "message"),
    [
        (("type  0", "type  1"), "line 14: type = 1: Schrödinger-functional"),
        (("type  0", "type  2"), "open-SF"),
        (("cF ", "cstar 3\ncF "), r"cstar: C\* boundaries"),
        (("[Level 0]", "[Odd]\n[nHYP smearing]\n[Level 0]"), "nHYP smearing is not"),
        (("csw ", "chemical_potential 0.1\ncsw "), "a chemical potential"),
        (("ACF_RAT\n", "ACF_STAGGERED\n"), "staggered"),
        (("ACF_RAT\n", "ACF_DWF\n"), "domain-wall"),
        (("ACF_RAT\n", "ACF_NEW\n"), "ACF_NEW is not an action"),
        (("cG ", "cg "), "cg is not a key of .* did you mean cG"),
        (("[Rational 0]", "[Quarks]\n[Rational 0]"), r"\[Quarks\] is not a section"),
        (("imu 2 3", "imu 1 3"), r"no action cancels the denominator of the section \[Action 3\]"),
        (("0.01414213562", "0.015"), "second kind"),
        (("imu 2 3", "imu 3 2"), "second mu is not the larger"),
        (("imu 3\n", "imu -1\n"), "mu has 4 values"),
        (("ipf 1\nim0 0", "ipf 1\nim0 1"), "no action cancels"),
        (("ipf 1", "ipf 0"), "share this pseudofermion"),
        (("TM1_EO_SDET", "TM1_EO"), "2 flavours, but .* small determinant of 0"),
        (("ACF_RAT\n", "ACF_RAT_SDET\n"), "1 flavours, but .* small determinant of 2"),
        (("TM1_EO_SDET", "TM1"), "both with and without even-odd"),
        (("irat 0 4 5", "irat 0 5 5"), "no further part begins at pole 4"),
        (("irat 0 4 5", "irat 0 3 5"), "not all covered equally often"),
        (("irat 0 4 5", "irat 0 4 6"), "has the poles 0 to 5"),
        (("forces 4 6", "forces 4"), "each action must be once in both lists"),
        ((*SMD, "iacc 1", "iacc 0"), "inexact"),
        (("beta  3.4", "beta  3,4"), "line 8: .* not a number"),
        (("beta  3.4", "beta  3.4d0"), "not a number"),
        (("beta  3.4", "beta  3.4\nbeta 3.5"), "has beta twice"),
        (("[Level 1]", "[Level 0]"), "given twice"),
        (("0.5 0.0 -1.0", "0.5 0.0"), "needs 3 numbers"),
        (("kappa 0.125", "kappa 0"), "κ must be"),
        (("[Force 6]\nisp 0\n", ""), "cut short"),
    ],
)
def test_what_cannot_be_carried_over_is_refused_by_name(imported, edits, message):
    with pytest.raises(InputError, match=message):
        imported(*edits)


def test_the_extents_must_be_given_in_one_way(tmp_path):
    with pytest.raises(InputError, match="give --extents"):
        result_of(tmp_path, TEXT)
    overrides = ["lattice.extents=6x4x4x4"]
    assert settings_of(tmp_path, TEXT, overrides=overrides).lattice.extents == (6, 4, 4, 4)
    with pytest.raises(InputError, match="give one of them"):
        result_of(tmp_path, TEXT, overrides=overrides, **EXTENTS)


@pytest.mark.parametrize(
    "edits",
    [
        ("\n", "\r\n", "# A", "\ufeff# A"),
        (" ", "\t"),
        ("\n", " # [Level 9]\n  "),
        ("[Level 0]", "[ Level  0 ]", "3.4", "+.34E1"),
    ],
)
def test_the_typing_does_not_matter(imported, edits):
    assert imported(*edits) == imported()


@hypothesis_settings(max_examples=300, derandomize=True, deadline=None)
@given(damaged(TEXT))
def test_a_damaged_input_imports_or_is_refused(tmp_path_factory, text):
    imports_or_is_refused(tmp_path_factory.getbasetemp(), text, **EXTENTS)
