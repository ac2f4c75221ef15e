"""No writer for another code drops a key that changes the ensemble."""

import re
from xml.etree import ElementTree

import pytest

from lattice_mpi import InputError
from lattice_mpi.interop import qcdml
from lattice_mpi.interop.grid.abilities import lacking_in_grid
from lattice_mpi.interop.hirep.output import hirep_blocks
from lattice_mpi.tuning.data.theory import Theory
from tests.interop.hirep.test_output import settings_of

OPEN = {"action__time_boundary": "open"}
STOUT = {"rho": 0.1, "steps": 1}
COARSE = {"flavours": 1, "rational": {"degree": 4, "range": [0.01, 900.0]}}
# By the name in the refusal: the species' keys and the others.
NEW_PHYSICS = {
    "open": ({}, OPEN),
    "action.c_g": ({}, OPEN | {"action__c_g": 1.1}),
    "action.theta": ({}, {"action__space_boundary": "antiperiodic"}),
    "action.anisotropy": ({"anisotropy": 2.0}, {"action__anisotropy": 2.0}),
    "action.tall_rectangles": ({}, {"action__c1": -0.1, "action__tall_rectangles": False}),
    "action.u_s": ({}, {"action__u_s": 0.8}),
    "action.u_t": ({}, {"action__u_t": 0.8}),
    "fermions.c_f": ({"c_f": 0.9}, OPEN),
    "fermions.anisotropy": ({"anisotropy": 2.0}, {}),
    "fermions.csw_t": ({"csw": 1.0, "csw_t": 0.9}, {}),
    "fermions.epsilon": ({"twisted_mass": 0.2, "epsilon": 0.1}, {}),
    "fermions.stout.spatial": ({"stout": STOUT | {"spatial": True}}, {}),
    "fermions.hex": ({"hex": {"alpha": [0.95, 0.76, 0.38]}}, {}),
    "fermions.smeared_clover": ({"csw": 1.0, "stout": STOUT, "smeared_clover": False}, {}),
}
REWEIGHTED = {
    "fermions.reweighting": ({"reweighting": {"mu": 0.01}}, {}),
    "fermions.rational.degree": (COARSE, {}),
}


def settings_with(name):
    species, others = (NEW_PHYSICS | REWEIGHTED)[name]
    return settings_of([{"mass": 0.1} | species], lattice__group="SU3", **others)


@pytest.mark.parametrize("name", NEW_PHYSICS | REWEIGHTED)
def test_hirep_and_grid_refuse_it_by_name(name):
    with pytest.raises(InputError, match=re.escape(name)):
        hirep_blocks(settings_with(name))
    assert name in lacking_in_grid(Theory.of(settings_with(name)))


def test_hirep_gets_no_function_that_needs_a_factor():
    with pytest.raises(InputError, match=r"rational\.error"):
        hirep_blocks(settings_of([{"mass": 0.1, "flavours": 1, "rational": {"error": 1e-3}}]))


@pytest.mark.parametrize("name", NEW_PHYSICS)
def test_qcdml_refuses_it_by_name(name):
    with pytest.raises(qcdml.NotInSchema, match=re.escape(name)):
        qcdml.ensemble_xml(settings_with(name), qcdml.Owner(), 0)


def parameters(xml):
    found = ElementTree.fromstring(xml).iterfind(".//{*}parameter")
    return {x.findtext("{*}name"): x.findtext("{*}value") for x in found}


@pytest.mark.parametrize(
    ("name", "key", "value"),
    [
        ("fermions.reweighting", "fermions.1.reweighting.mu", "0.01"),
        ("fermions.rational.degree", "fermions.1.rational.degree", "4"),
    ],
)
def test_qcdml_states_what_is_sampled_and_each_fields_factor(name, key, value):
    settings, owner = settings_with(name), qcdml.Owner()
    ensemble = qcdml.ensemble_xml(settings, owner, 0)
    assert "<reweightingNeeded>true" in ensemble and parameters(ensemble)[key] == value
    for logarithm, written in ((-0.25, "-0.25"), (float("nan"), "unknown")):
        field = qcdml.Field("lfn://a/b", "r1", 3, 0.5, 1, 0, 1, logarithm)
        found = parameters(qcdml.configuration_xml(settings, owner, field))
        assert found["logReweightingFactor"] == written
