import json

import pytest

from lattice_mpi import InputError, read_settings
from lattice_mpi.hmc.memory import bytes_per_site
from lattice_mpi.hmc.schemes import MINIMUM_NORM_ALPHA
from lattice_mpi.interop.hirep.output import hirep_blocks
from lattice_mpi.settings.model import SolverSettings
from lattice_mpi.settings.tables import changed, fingerprint, from_dict, to_dict
from lattice_mpi.settings.tolerance import require_reversible, with_cg_where_needed
from lattice_mpi.settings.writer import format_run_file
from lattice_mpi.storage.continuation import same_algorithm
from tests.support import SMALL_RUN, write_run_file

LIGHT = {"method": "cg", "tolerance": 1e-12}
HEAVY = {"tolerance": 1e-15}
RATIONAL = {"tolerance": 1e-9}
# Three flavours: a ratio, a determinant and a rational term.
THREE = {"action.flavours": 3, "integrator.steps": None}
FORCES = {"F1": LIGHT, "F2": HEAVY, "F3": RATIONAL}


def having(forces, **keys):
    return from_dict(SMALL_RUN | THREE | {"solver.forces": forces} | keys)


def table(settings):
    return to_dict(settings)["solver"]["forces"]


def test_a_force_takes_its_own_keys_and_the_rest_from_the_table():
    solver = having({"f1": LIGHT, "F2": {"history": 0}}, **{"solver.history": 4}).solver
    assert solver.for_force("F1") == SolverSettings(1e-12, "cg", history=4)
    assert solver.for_force("F2") == SolverSettings(history=0)
    assert solver.for_force("F3") == solver.for_force("FG") == SolverSettings(history=4)


def test_the_entries_survive_a_run_file_and_json(tmp_path):
    settings = having(dict(reversed(FORCES.items())), **{"run.output": None})
    (tmp_path / "run.toml").write_text(format_run_file(settings))
    assert read_settings(tmp_path / "run.toml") == settings
    assert from_dict(json.loads(json.dumps(to_dict(settings)))) == settings
    assert list(table(settings)) == ["F1", "F2", "F3"]


def test_an_entry_counts_only_if_it_says_something():
    plain = from_dict(SMALL_RUN)
    assert from_dict(SMALL_RUN | {"solver.forces": {"F1": {}}}) == plain
    other = changed(plain, {"solver.forces": {"F1": LIGHT}})
    assert fingerprint(other) != fingerprint(plain) and not same_algorithm(plain, other)


@pytest.mark.parametrize(
    ("forces", "message"),
    [
        ({"F4": HEAVY}, r"'F4' is not a force with a solver.*F1 \(ratio\), F2 \(determinant\)"),
        ({"FG": HEAVY}, "'FG' is not a force with a solver"),
        ({"F3": LIGHT}, "F3 is a rational term.*only a tolerance"),
        ({"F1": {"tolerance": 0.1}}, "F1: tolerance must be a number"),
        ({"F1": {"precision": "double"}}, "F1: 'precision' is unknown"),
        ({"F1": 1e-12}, "F1: must be a table"),
        ({"F1": HEAVY, "f1": LIGHT}, "'F1' is given twice"),
        ([1e-12, 1e-10], "must be a table like"),
    ],
)
def test_bad_entries_are_refused(forces, message):
    with pytest.raises(InputError, match=rf"solver\.forces: {message}"):
        having(forces)


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"action.mu": 0.7}, FORCES),
        ({"action.mu": [0.1, 0.7]}, {"F1": LIGHT, "F2": HEAVY, "F3": HEAVY, "F4": RATIONAL}),
        ({"action.mu": []}, {"F1": {"method": "cg"}, "F2": RATIONAL}),
        ({"action.flavours": 2}, {"F1": LIGHT, "F2": HEAVY}),
        ({"fermions.1.rational": {"split": [3]}}, FORCES | {"F4": RATIONAL}),
        ({"action.mu": [], "solver.forces": {"F2": HEAVY}}, {"F2": HEAVY}),
        ({"solver.forces": None}, {}),
    ],
)
def test_entries_follow_their_terms_when_the_action_changes(tmp_path, changes, expected):
    assert table(changed(having(FORCES), changes | {"integrator.steps": None})) == expected
    run_file = write_run_file(tmp_path, THREE | {"solver.forces": FORCES})
    assert table(read_settings(run_file, changes, require=())) == expected


def test_a_loose_tolerance_from_zero_is_never_carried_to_guessed_solves():
    settings = having({"F1": {"tolerance": 1e-8, "history": 0}, "F2": {"tolerance": 1e-12}})
    more = changed(settings, {"action.mu": [0.1, 0.7], "integrator.steps": None})
    assert more.solver.for_force("F2") == SolverSettings()


def test_a_later_species_keeps_its_entry_when_an_earlier_one_gains_a_mass():
    tables = {"lattice.extents": [4] * 4, "action.beta": 2.2, "solver.forces": {"F2": LIGHT}}
    settings = from_dict(tables | {"fermions": [{"mass": 0.1}, {"mass": 0.2}]})
    more = changed(settings, {"fermions.1.mu": 0.3, "integrator.steps": None})
    assert table(more) == {"F3": LIGHT}


def test_a_file_may_name_the_forces_that_only_its_overrides_bring(tmp_path):
    run_file = write_run_file(tmp_path, {"action.mu": None, "solver.forces": {"F2": HEAVY}})
    assert table(read_settings(run_file, ["action.mu=0.2"])) == {"F2": HEAVY}
    assert table(read_settings(run_file, ["action.mu=1", "solver.forces={F1={history=0}}"]))["F1"]
    with pytest.raises(InputError, match="as a whole"):
        read_settings(run_file, ["solver.forces.F1.history=0"])


@pytest.mark.parametrize("entry", [{}, {"method": "cg"}, {"method": "bicgstab", "history": 0}])
def test_a_loose_force_is_refused_unless_cg_solves_it_from_zero(entry):
    loose = {"tolerance": 1e-9}
    smooth = {"F1": loose | {"history": 0}, "F3": loose}
    require_reversible(having(smooth))
    assert with_cg_where_needed(having(smooth)).solver.for_force("F1").method == "cg"
    with pytest.raises(InputError, match=r"solver.forces.F2.tolerance: 1e-09 makes the update irr"):
        require_reversible(having(smooth | {"F2": loose | entry}))


def test_hirep_gets_each_forces_precision_and_the_tight_action():
    forces = {"F1": {"tolerance": 1e-9, "history": 0}, "F3": {"tolerance": 1e-7}}
    text = hirep_blocks(having(forces, **{"integrator.alpha": MINIMUM_NORM_ALPHA}))
    (ratio,), (heavy,), (rational,) = (
        [block for block in text.split("monomial") if f"type = {kind}\n" in block]
        for kind in ("hasenbusch", "hmc", "rhmc")
    )
    assert "force_prec = 1e-09" in ratio and "mre_past = 0" in ratio and "mt_prec = 1e-22" in ratio
    assert "force_prec = 1e-14" in heavy and "force_prec = 1e-07" in rational


def test_the_memory_follows_each_forces_history():
    keys = {"run.blocks_every": 0}
    assert bytes_per_site(having({"F1": {"history": 0}}, **keys)) < bytes_per_site(
        having({}, **keys)
    )
