import math

import pytest
from hypothesis import given
from hypothesis import settings as hypothesis_settings

from lattice_mpi import InputError
from tests.interop.edits import damaged, imports_or_is_refused, result_of, settings_of


def monomial(kind, **keys):
    lines = "".join(f"  {key.removeprefix('_')} = {value}\n" for key, value in keys.items())
    return f"BeginMonomial {kind}\n{lines}EndMonomial\n"


HEAD = """\
# A comment
T = 8
L = 4
LZ = 6
ThetaT = 1
ThetaY = 0.5
kappa = 0.15
Measurements = 30
StartCondition = hot
BeginOperator CLOVER
  kappa = 0.2
EndOperator
BeginIntegrator
  NumberOfTimescales = 3
  Type0 = OMF4
  Type1 = 2MNFG
  Lambda1 = 0.166666667
  IntegrationSteps0 = 1
  IntegrationSteps1 = 2
  IntegrationSteps2 = 5
  Tau = 0.5
EndIntegrator
""" + monomial("GAUGE", Type="Iwasaki", beta=1.7, Timescale=0)
LIGHT = {"kappa": 0.125, "CSW": 1.5, "_2KappaMu": 0.002}  # 4 + m is 4
PAIR = monomial("CLOVERDET", Timescale=1, rho=0.25, **LIGHT)
RATIO = monomial("CLOVERDETRATIO", Timescale=2, rho=0, rho2=0.25, ForcePrecision=1e-18, **LIGHT)
FUNCTION = {"kappa": 0.125, "CSW": 1.5, "DegreeOfRational": 6, "StildeMin": 0.01, "StildeMax": 4}
HEAVY = FUNCTION | {"_2KappaMubar": 0.05, "_2KappaEpsbar": 0.025}
DOUBLET = monomial("NDCLOVERRAT", Timescale=1, Cmin=0, Cmax=3, AddTrLog="yes", **HEAVY)
DOUBLET += monomial("NDCLOVERRAT", Timescale=2, Cmin=4, Cmax=5, **HEAVY)
CORRECTION = monomial("NDCLOVERRATCOR", Timescale=0, **HEAVY)
TEXT = HEAD + PAIR + RATIO + DOUBLET + CORRECTION


@pytest.fixture
def imported(tmp_path):
    return lambda *edits: settings_of(tmp_path, TEXT, *edits)


def test_the_physics_and_the_algorithm_are_carried_over(imported):
    settings = imported()
    action, integrator, (light, heavy) = settings.action, settings.integrator, settings.fermions
    assert (settings.lattice.group, settings.lattice.extents) == ("SU3", (8, 4, 4, 6))
    assert (action.beta, action.gauge) == (1.7, "iwasaki")
    assert (action.time_boundary, action.theta) == ("antiperiodic", (0, math.pi / 2, 0))
    assert [(x.mass, x.flavours, x.csw, x.twisted_mass, x.epsilon) for x in (light, heavy)] == [
        (0, 2, 1.5, 0.008, 0),
        (0, 2, 1.5, 0.2, 0.1),
    ]
    assert (light.mu, light.hasenbusch) == ((4.0,), "twisted")
    assert (heavy.rational.split, heavy.rational.degree) == ((2,), None)
    assert integrator.levels == (0, 1, 1, 0, 1, 1, 2)
    assert integrator.scheme == ("omelyan", "force-gradient", "omf4")
    assert (integrator.steps, integrator.alpha[0]) == ((5, 2, 1), 0.1938)
    assert integrator.tau == pytest.approx(0.5 * math.sqrt(2))
    assert (settings.solver.tolerance, settings.run.trajectories) == (1e-18, 30)


def test_an_uncorrected_function_keeps_its_degree_and_range(imported):
    rational = imported(CORRECTION, "").fermions[1].rational
    assert (rational.degree, rational.range) == (6, (0.01 * 4**4, 4 * 4**4))


def test_time_is_periodic_unless_stated(imported):
    assert imported("ThetaT = 1\n", "").action.time_boundary == "periodic"
    assert imported("ThetaT = 1", "BCAngleT = -1.").action.time_boundary == "antiperiodic"


@pytest.mark.parametrize(
    ("keys", "c1"),
    [
        ("Type = tlsym", -1 / 12),
        ("Type = user\nUseRectangleStaples = yes\nRectangleCoefficient = -0.2", -0.2),
        ("RectangleCoefficient = -0.2", 0),
        ("Type = DBW2\nRectangleCoefficient = -1.4", -1.4),
        ("RectangleCoefficient = -1.4\nType = DBW2", -1.4088),
        ("Type = DBW2\nUseRectangleStaples = no", 0),
    ],
)
def test_the_gauge_keys_act_in_their_order(imported, keys, c1):
    assert imported("Type = Iwasaki", keys).action.c1 == c1


@pytest.mark.parametrize(
    ("heavy", "even_odd", "mu", "kind"),
    [
        ((0.1, 0), "yes", 1.0, "mass"),
        ((0.125, 0.05), "no", 0.2, "twisted"),
        ((0.125, -0.05), "yes", 1.6, "twisted"),
    ],
)
def test_two_equal_chains_are_four_flavours(tmp_path, heavy, even_odd, mu, kind):
    chain = monomial("DET", kappa=heavy[0], _2KappaMu=heavy[1])
    chain += monomial("DETRATIO", Timescale=2, kappa=0.125, kappa2=heavy[0], _2KappaMu2=heavy[1])
    (species,) = settings_of(tmp_path, f"UseEvenOdd = {even_odd}\n{HEAD}{chain * 2}").fermions
    assert (species.mass, species.flavours, species.mu, species.hasenbusch) == (0, 4, (mu,), kind)


def test_one_flavour_and_a_polynomial_doublet(tmp_path):
    text = HEAD + monomial("CLOVERRAT", Cmax=5, AddTrLog="yes", Timescale=2, **FUNCTION)
    text += monomial("NDPOLY", kappa=0.1, _2KappaMubar=0.1, _2KappaEpsbar=-0.02)
    single, doublet = settings_of(tmp_path, text).fermions
    assert (single.flavours, single.csw, single.rational.degree) == (1, 1.5, 6)
    assert (doublet.mass, doublet.twisted_mass, doublet.epsilon) == (1, 0.5, 0.1)


def test_a_doublet_without_splitting_is_a_pair(imported):
    assert imported("Epsbar = 0.025", "Epsbar = 0").fermions[1].pairs == 1


def test_a_timescale_with_only_a_correction_hands_its_steps_inwards(imported):
    edits = ("Timescale = 2", "Timescale = 1", "COR\n  Timescale = 0", "COR\n  Timescale = 2")
    assert imported(*edits).integrator.steps == (20, 1)


def test_a_monomial_does_not_inherit_kappa_and_the_last_repeat_counts(tmp_path):
    result = result_of(tmp_path, f"{HEAD}T = 12\n{monomial('DET')}")
    assert result["settings"]["action"]["mass"] == 0
    assert result["settings"]["lattice"]["extents"][0] == 12
    assert "takes 0.125, and not the 0.15" in " ".join(result["warnings"])
    assert "T is given again" in " ".join(result["warnings"])


def test_a_restart_reads_the_field_beside_the_input(imported, tmp_path):
    run = imported("= hot", "= restart\nThermalisationSweeps = 5").run
    assert (run.start, run.forced_accepts) == (tmp_path.resolve() / "conf", 5)


@pytest.mark.parametrize(
    ("edits", "message"),
    [
        (("T = 8", "T = 8\nBc = yes"), "line 3: Bc = yes: Schrödinger-functional"),
        (("Monomial GAUGE", "Monomial SFGAUGE"), "Schrödinger-functional"),
        (("T = 8", "T = 8\nChemicalPotential = 0.1"), "a chemical potential"),
        (("T = 8", "T = 8\nUseStoutSmearing = yes"), "smearing"),
        (("T = 8", "T = 8\nThetaW = 1"), "ThetaW is not a key of the input"),
        (("ThetaT = 1", "ThetaT = 0.5"), "a phase in time"),
        (("beta =", "Lambda = 0.1\nbeta ="), "anisotropy"),
        (("beta =", "beta = 2\nbeta ="), "has Beta twice"),
        (("Iwasaki", "Iwazaki"), "did you mean iwasaki"),
        (("CLOVERDET\n", "POLY\n"), "the monomial POLY is not supported"),
        (("CLOVERDET\n", "DET\n"), "rho is not a key of the DET monomial"),
        ((PAIR, ""), "no determinant or ratio cancels"),
        ((RATIO, ""), "rho = 0.25: no ratio cancels it"),
        (("rho2 = 0.25", "rho2 = 0.26"), "cancels the denominator of the CLOVERDETRATIO"),
        ((RATIO, RATIO.replace("1.5", "1.6")), "cancels the denominator"),
        ((RATIO, RATIO.replace("0.002", "-0.002")), "no heavier operator"),
        (("  CSW = 1.5\n", ""), "has no CSW"),
        (("AddTrLog = yes", "AddTrLog = no"), "AddTrLog = yes 0 times"),
        (("Cmin = 4", "Cmin = 4\nAddTrLog = yes"), "AddTrLog = yes 2 times"),
        (("Cmin = 4", "Cmin = 5"), "no further part begins at pole 4"),
        ((CORRECTION, CORRECTION.replace("= 6", "= 7")), "that no monomial samples"),
        ((CORRECTION, CORRECTION * 2), "that no monomial samples"),
        ((CORRECTION, monomial("NDPOLY", ExactPolynomial="yes")), "uncorrected polynomial"),
        (("Timescale = 2", "Timescale = 3"), "leave this monomial out"),
        (("T = 8", "T = 8\nUseEvenOdd = no"), "is an even-odd monomial"),
        (("beta = 1.7", "beta = 1.7d0"), "not a number"),
        (("beta = 1.7", "beta 1.7"), "not of the form key = value"),
        (("EndOperator\n", ""), "still lacks its EndOperator"),
        ((CORRECTION, CORRECTION[:-8]), "still lacks its EndMonomial"),
        ((CORRECTION, CORRECTION[:-12]), "cut short"),
    ],
)
def test_what_cannot_be_carried_over_is_refused_by_name(imported, edits, message):
    with pytest.raises(InputError, match=message):
        imported(*edits)


@pytest.mark.parametrize(
    "text",
    [
        "\ufeff" + TEXT.replace("\n", "\r\n"),
        TEXT.replace(" ", "\t"),
        TEXT.replace(" = ", "=").upper(),
        TEXT.lower(),
        TEXT.replace("\n", " # T = 2\n\n"),
    ],
    ids=["windows", "tabs", "upper", "lower", "comments"],
)
def test_the_typing_does_not_matter(imported, tmp_path, text):
    assert settings_of(tmp_path, text) == imported()


@hypothesis_settings(max_examples=300, derandomize=True, deadline=None)
@given(damaged(TEXT) | damaged(TEXT.removesuffix(CORRECTION)))
def test_a_damaged_input_imports_or_is_refused(tmp_path_factory, text):
    imports_or_is_refused(tmp_path_factory.getbasetemp(), text)
