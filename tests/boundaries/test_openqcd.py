"""Open boundaries, phases and reweighting factors, against openQCD on one of its configurations."""

import json

import numpy as np
import pytest

from lattice_mpi import convert, info
from lattice_mpi.actions.gauge import GaugeAction
from lattice_mpi.errors import InputError
from lattice_mpi.lattice.gauge_field import GaugeField
from lattice_mpi.measurements.configuration import Configuration
from lattice_mpi.measurements.subject import Subject
from lattice_mpi.measurements.suite import Measurer
from lattice_mpi.parallel.grid import ProcessGrid
from lattice_mpi.settings.tables import changed, from_dict
from lattice_mpi.statistics.estimates import mean
from lattice_mpi.storage.formats import read_links, run_links
from tests.measurements.support import EXACT, ONLY_LOOPS
from tests.support import data, on_ranks

FIELD = data("openqcd/open.openqcd")
VALUES = json.loads(data("openqcd/values.json").read_text())
SLICE = 4**3
SETTINGS = from_dict(
    {
        "lattice": {"group": "SU3", "extents": [8, 4, 4, 4]},
        "action": {"beta": 3.9, "time_boundary": "open"},
        "fermions": [{"kappa": 0.128, "csw": 1.6, "c_f": 1.3}],
        "measure": ONLY_LOOPS,
    }
)


def loaded(changes=None, ranks=None):
    settings = changed(SETTINGS, changes or {})
    grid = ProcessGrid(settings.lattice.extents, ranks)
    gauge = GaugeField.of(settings, grid)
    gauge.set_block(run_links(FIELD, grid, settings))
    return gauge, settings


def compare_actions_and_flow(ranks):
    for stated in VALUES["gauge_actions"]:
        keys = {"action.c1": (1 - stated["c0"]) / 8, "action.c_g": stated["cG"]}
        gauge, settings = loaded(keys, ranks)
        value = GaugeAction(gauge, settings.action).value()
        assert value == pytest.approx(stated["action0"], rel=1e-13)
    gauge, settings = loaded({"measure.flow_time": 0.2, "measure.flow_step": 0.02}, ranks)
    record = Measurer(gauge, settings).measure(1)
    assert record["plaquette"] == pytest.approx(VALUES["plaq_wsum"] / (18 * 7 * SLICE), rel=1e-13)
    for step, theirs in zip((0, 5, 10), VALUES["flow"], strict=True):
        ours = {x: record[f"flow/slices/{x}"][step] for x in ("e_plaquette", "e_clover", "q")}
        assert SLICE * ours["e_plaquette"] == pytest.approx(theirs["plaq_action_slices"], rel=1e-12)
        assert SLICE * ours["e_clover"] == pytest.approx(theirs["ym_action_slices"], rel=1e-12)
        assert ours["q"] == pytest.approx(theirs["tcharge_slices"], abs=1e-13)
        # The averages leave out a quarter of the slices at each end.
        assert record["flow/e_clover"][step] == pytest.approx(ours["e_clover"][2:6].mean())
        assert record["flow/q"][step] == pytest.approx(ours["q"][2:6].sum())


def test_the_gauge_action_and_the_flow():
    compare_actions_and_flow(None)


@pytest.mark.slow
def test_the_same_with_time_cut_over_ranks():
    on_ranks(2, compare_actions_and_flow, (2, 1, 1, 1))


@pytest.mark.slow
@pytest.mark.parametrize("theirs", VALUES["pions"], ids=lambda x: f"{x['isw']}-{x['theta'][0]}")
def test_the_pion_correlator(theirs):
    keys = {"action.theta": theirs["theta"], "measure.mesons": True, "measure.source": "origin"}
    keys |= {"fermions.clover": "exponential" if theirs["isw"] else "standard"}
    keys |= {f"measure.{word}": value for word, value in EXACT.items()}
    gauge, settings = loaded(keys | {"measure.boundary_margin": 1})
    found = Measurer(gauge, settings).measure(1)["fermions/0/c_pp"]
    assert found == pytest.approx(theirs["source_t1"][1:7], rel=1e-10)

    field, total = Configuration(Subject(gauge, settings, 1, lambda: None)), 0
    for component in np.ndindex(4, 3):
        source = np.zeros((8, 4, 4, 4, 4, 3))
        source[3, 0, 0, 0, *component] = 1
        total += (np.abs(field.solve(source, tolerance=1e-26)) ** 2).reshape(8, -1).sum(axis=1)
    assert total == pytest.approx(theirs["source_t3"], rel=1e-10)


def factor_keys(name):
    if name == "RWRAT":
        w = SETTINGS.fermions[0].diagonal
        function = {"degree": 3, "range": [(0.3 * w) ** 2, (8 * w) ** 2]}
        return {"fermions.flavours": 1, "fermions.rational": function}
    even_odd = name.endswith("_EO")
    regulator = {"mu": 0.1, "kind": int(name[4]), "even_odd": even_odd}
    return {"fermions.reweighting": regulator, "action.even_odd": even_odd}


@pytest.mark.slow
@pytest.mark.parametrize("name", VALUES["factors"])
def test_each_reweighting_factor_is_within_four_standard_errors(name):
    measurer, theirs = Measurer(*loaded(factor_keys(name))), VALUES["factors"][name]
    key = "fermions/0/log_" + ("rational_factor" if name == "RWRAT" else "twisted_mass_factor")
    ours = mean(np.exp([measurer.weights(number)[key] - theirs["ln_w"] for number in range(12)]))
    # Twelve samples know their own error too badly. Each has twelve of openQCD's noise vectors.
    error = np.hypot(theirs["spread"] / 12, theirs["error"])
    print(f"{name}: {theirs['ln_w'] + np.log(ours.value):.6g} ± {ours.error:.2g}")
    assert abs(ours.value - 1) < 4 * error


def test_the_file_comes_back_as_openqcd_wrote_it(tmp_path):
    own, again = tmp_path / "field.h5", tmp_path / "again"
    convert(FIELD, own, format="hdf5")
    convert(own, again, format="openqcd")
    header = 4 * 4 + 8
    assert again.read_bytes()[header:] == FIELD.read_bytes()[header:]
    stated = [np.frombuffer(x.read_bytes(), "<f8", 1, 16)[0] for x in (again, FIELD)]
    assert stated[0] == pytest.approx(stated[1], rel=1e-14)
    for found in map(info, (own, FIELD)):
        assert found["time_boundary"] == "open"
        assert found["plaquette"] == pytest.approx(loaded()[0].plaquette(), rel=1e-13)


def test_what_would_lose_the_boundaries_is_refused(tmp_path):
    with pytest.raises(InputError, match="nersc format cannot state"):
        convert(FIELD, tmp_path / "field", format="nersc")
    with pytest.raises(InputError, match='time_boundary = "open"'):
        read_links(FIELD, ProcessGrid((8, 4, 4, 4)), 3)
    convert(FIELD, own := tmp_path / "field.h5", format="hdf5")
    for path in (FIELD, own):
        with pytest.raises(InputError, match="cannot be repeated"):
            run_links(path, ProcessGrid((16, 4, 4, 4)), SETTINGS)
        wider = run_links(path, ProcessGrid((8, 8, 4, 4)), SETTINGS)
        assert np.array_equal(wider[:, 4:], loaded()[0].block())
    assert list(tmp_path.iterdir()) == [own]
