import json
import re
import tomllib

import pytest

from lattice_mpi import InputError, read_settings, tune
from lattice_mpi.cli.tune import describe
from lattice_mpi.interop.sources import load_chains
from lattice_mpi.settings.tables import from_dict
from tests.interop.grid.logs import PROBE, log, text_of, written
from tests.support import cli

LOG = log("omelyan")
POINT = "mu=0.3,steps=4:2:3"
PHYSICS = "[lattice]\nextents = [8, 4, 4, 4]\n[action]\nbeta = 2.2\nmass = -0.5\n"


def unnamed(path):
    """A log whose ratio does not state its masses."""
    return written(path, text_of("omelyan").replace(" det(-0.5) / det(-0.1)", ""))


def test_a_log_and_a_probe_give_grids_parameters(tmp_path):
    result = cli("tune", LOG, PROBE, "--json", "--write-grid", tmp_path / "grid.toml").json
    stated = tomllib.loads((tmp_path / "grid.toml").read_text())
    assert set(result["alpha"]) == {0.1931833275037836}
    assert (stated["integrator"], stated["trajL"]) == ("MinimumNorm2", 1)
    multipliers = [level["multiplier"] for level in stated["level"]]
    assert [stated["MDsteps"] * multipliers[0], *multipliers[1:]] == result["steps"]
    assert stated["masses"] == pytest.approx([-0.5, *(mu - 0.5 for mu in result["mu"])])
    assert f"MDsteps = {stated['MDsteps']}" in describe(result)


def test_the_parameters_name_each_action(tmp_path):
    result = tune([PROBE, LOG], at=POINT, write=tmp_path / "ours.toml")
    assert result["grid"] == {
        "integrator": "MinimumNorm2",
        "trajL": 1.0,
        "MDsteps": 4,
        "multipliers": [1, 2, 3],
        "masses": [-0.5, -0.2],
        "actions": [
            "TwoFlavourEvenOddRatioPseudoFermionAction det(-0.5) / det(-0.2)",
            "TwoFlavourEvenOddPseudoFermionAction det(-0.2)",
            "WilsonGaugeAction",
        ],
        "levels": [0, 1, 2],
        "fermions": [
            {
                "operator": "WilsonFermion<WilsonImplD>",
                "masses": [-0.5, -0.2],
                "boundary_phases": [1, 1, 1, -1],
                "is_smeared": False,
            }
        ],
    }
    assert any("does not log its time boundary" in note for note in result["notes"])
    assert read_settings(tmp_path / "ours.toml").run.prediction is None


def test_without_cps_time_the_length_is_returned_as_it_was_logged(tmp_path):
    pattern = r"(?<=Fdt average  : )\S+"
    text = re.sub(pattern, lambda x: str(float(x[0]) / 2), text_of("omelyan"))
    files = {"write": tmp_path / "ours.toml"}
    result = tune([written(tmp_path / "hmc.log", text), PROBE], at=POINT, **files)
    assert result["grid"]["trajL"] == 1
    assert read_settings(files["write"]).integrator.tau == pytest.approx(0.5**0.5)


def test_a_probe_alone_is_tuned_for_grid_only_on_request(tmp_path):
    assert "grid" not in tune(PROBE, at=POINT)
    result = tune(PROBE, at=POINT + ",scheme=leapfrog", write_grid=tmp_path / "grid.toml")
    assert result["grid"]["integrator"] == "LeapFrog"


def test_a_log_to_verify_stays_out_of_the_fit(tmp_path):
    other = written(tmp_path / "other.log", text_of("omelyan").replace("(-0.1)", "(-0.2)"))
    result = tune([LOG, other, PROBE], at=POINT, verify=other)
    assert [row["mu"] for row in result["runs"]] == [[0.4]]
    assert [row["mu"] for row in result["verification"]] == [[0.3]]
    assert tune(PROBE, at=POINT, verify=LOG)["grid"]["MDsteps"] == 4


def test_run_files_give_the_masses_of_the_logs_after_them(tmp_path):
    a, b = (written(tmp_path / f"{mu}.toml", f"{PHYSICS}mu = {mu}\n") for mu in (0.4, 0.3))
    first, second = unnamed(tmp_path / "a.log"), unnamed(tmp_path / "b.log")
    assert [x.mu for x in load_chains([a, first, b, second], 0, [])] == [(0.4,), (0.3,)]
    (chain,) = load_chains([first, b], 25, [])
    assert (chain.mu, list(chain.columns["trajectory"])) == ((0.3,), [26, 27, 28, 29])
    for data, cause in (
        ([first, a, second, b], "a run file holds no data"),
        ([first, a, second, b, LOG], "put each before its logs"),
        ([first, PROBE], "do not state their masses"),
        ([log("leapfrog"), PROBE], "too few trajectories"),
        ([LOG, PROBE, written(tmp_path / "queued.log", "")], "queued.log: is empty"),
        ([LOG], "does not state all the physics"),
        ([a, PROBE], "a run file holds no data"),
    ):
        with pytest.raises(InputError, match=cause):
            tune(data)
    with pytest.raises(InputError, match=r"b\.log.*do not state their masses"):
        tune([a, first], verify=second)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"at": "alpha=0.18"}, "alpha is fixed"),
        ({"at": "scheme=omf4"}, "one scheme for all levels"),
        ({"at": "scheme=omelyan:leapfrog:omelyan"}, "one scheme for all levels"),
        ({"model": "paper"}, "which Grid lacks"),
        ({"write_hirep": "a", "write_grid": "b"}, "give one"),
    ],
)
def test_what_grid_cannot_run_is_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        tune([LOG, PROBE], **options)


def probe_of(folder, group, *fermions, **action):
    """The probe's numbers as those of another theory. Each further force copies the determinant."""
    content = json.loads(PROBE.read_text())
    content["settings"] = {
        "lattice": {"extents": [8, 4, 4, 4], "group": group},
        "action": {"beta": 2.2} | action,
        "fermions": [{"mass": -0.5} | species for species in fermions],
    }
    *names, _ = from_dict(content["settings"]).action.with_mu([0.1]).forces
    for sample in content["samples"]:
        sample["forces"] = dict.fromkeys(names, sample["forces"]["F2"]) | sample["forces"]
    return written(folder / "probe.json", json.dumps(content))


def for_grid(probe):
    tune(probe, at="mu=0.3", write_grid=probe.with_name("grid.toml"))
    return tomllib.loads(probe.with_name("grid.toml").read_text())


def actions_in(stated):
    return sorted(action for level in stated["level"] for action in level["actions"])


def test_two_representations_of_sp4_are_written(tmp_path):
    second = {"representation": "antisymmetric", "flavours": 3, "mass": -1.0}
    stated = for_grid(probe_of(tmp_path, "Sp4", {}, second, time_boundary="periodic"))
    assert [(x["operator"], x["masses"], x["boundary_phases"]) for x in stated["fermions"]] == [
        ("WilsonFermion<SpWilsonImplD>", [-0.5, -0.2], [1, 1, 1, 1]),
        ("WilsonFermion<SpWilsonTwoIndexAntiSymmetricImplD>", [-1.0], [1, 1, 1, 1]),
    ]
    assert actions_in(stated) == [
        "OneFlavourEvenOddRationalPseudoFermionAction det(-1.0) of fermions 2",
        "TwoFlavourEvenOddPseudoFermionAction det(-0.2) of fermions 1",
        "TwoFlavourEvenOddPseudoFermionAction det(-1.0) of fermions 2",
        "TwoFlavourEvenOddRatioPseudoFermionAction det(-0.5) / det(-0.2) of fermions 1",
        "WilsonGaugeAction",
    ]


def test_smearing_the_clover_term_and_each_pair_of_flavours_are_written(tmp_path):
    species = {"flavours": 4, "csw": 1.2, "stout": {"rho": 0.1, "steps": 3}}
    stated = for_grid(probe_of(tmp_path, "SU3", species, even_odd=False))
    assert stated["fermions"] == [
        {
            "operator": "WilsonClover<WilsonImplD>",
            "masses": [-0.5, -0.2],
            "boundary_phases": [1, 1, 1, -1],
            "is_smeared": True,
            "rho": 0.1,
            "Nsmear": 3,
            "csw_r": 1.2,
            "csw_t": 1.2,
        }
    ]
    assert actions_in(stated) == [
        *2 * ["TwoFlavourPseudoFermionAction det(-0.2)"],
        *2 * ["TwoFlavourRatioPseudoFermionAction det(-0.5) / det(-0.2)"],
        "WilsonGaugeAction",
    ]


STOUT = {"stout": {"rho": 0.1}}


@pytest.mark.parametrize(
    ("group", "fermions", "cause"),
    [
        ("SO5", [{}], "the group SO5"),
        ("Sp6", [{}], "takes Nc = 2, 3, 4, 5, 8, not 6"),
        ("SU2", [STOUT], "stout smearing in a group other than SU3"),
        ("SU3", [STOUT | {"representation": "symmetric"}], "smearing in a higher representation"),
        ("SU3", [STOUT, {"stout": {"rho": 0.2}}], "two different stout smearings"),
        ("SU3", [{"csw": 1.0, "clover": "exponential"}], "the exponential clover term"),
        ("SU2", [{"representation": "adjoint", "flavours": 2.5}], "half a flavour"),
    ],
)
def test_a_theory_that_grids_actions_lack_is_refused(tmp_path, group, fermions, cause):
    with pytest.raises(InputError, match=cause):
        for_grid(probe_of(tmp_path, group, *fermions, even_odd=False))
    assert not (tmp_path / "grid.toml").exists()
