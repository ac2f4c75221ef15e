"""`check` passes a correct update, and each of its tests can fail."""

import pytest

import lattice_mpi
from lattice_mpi.actions.species import SpeciesWorkspace
from lattice_mpi.hmc import schemes, shadow
from tests.support import cli, write_run_file

PURE_GAUGE = {"action.mass": None}


def failures(result):
    failed = [test["name"] for test in result["checks"] if not test["passed"]]
    assert result["passed"] == (not failed)
    return failed


@pytest.mark.mpi
def test_the_command_gives_every_verdict_on_two_ranks(tmp_path):
    result = cli("check", write_run_file(tmp_path), "--json", ranks=2).json
    names = " ".join(test["name"] for test in result["checks"])
    assert failures(result) == []
    for subject in ("reversibility", "F1 against", "F2 against", "FG against", "|ΔH|", "|ΔH̃|"):
        assert subject in names
    assert not (tmp_path / "out").exists()


def test_a_loose_solver_fails_reversibility_with_status_one(tmp_path):
    run_file = write_run_file(tmp_path, {"solver.tolerance": 1e-6, "integrator.steps": [3, 1, 1]})
    printed = cli("check", run_file, status=1).stdout
    assert "FAIL  reversibility: |H" in printed
    assert "pass  F1 against its action" in printed


def test_a_force_that_is_wrong_by_a_thousandth_fails(tmp_path, monkeypatch):
    add_force = SpeciesWorkspace.add_force
    monkeypatch.setattr(SpeciesWorkspace, "add_force", lambda self, w: add_force(self, 1.001 * w))
    failed = failures(lattice_mpi.check(write_run_file(tmp_path)))
    assert "F1 against its action" in failed
    assert "FG against its action" not in failed


@pytest.mark.parametrize("coefficient", ["square_coefficient", "curvature_coefficient"])
def test_a_shadow_that_is_wrong_by_a_tenth_fails(tmp_path, monkeypatch, coefficient):
    run_file = write_run_file(tmp_path, {**PURE_GAUGE, "integrator.alpha": 0.1932})
    assert failures(lattice_mpi.check(run_file)) == []
    right = getattr(shadow, coefficient)
    monkeypatch.setattr(shadow, coefficient, lambda alpha: 1.1 * right(alpha))
    assert failures(lattice_mpi.check(run_file)) == ["power of δτ in the shadow's |ΔH̃|"]


def test_a_scheme_of_lower_order_than_it_claims_fails(tmp_path, monkeypatch):
    run_file = write_run_file(tmp_path, {**PURE_GAUGE, "integrator.scheme": "omf4"})
    assert failures(lattice_mpi.check(run_file)) == []
    monkeypatch.setitem(schemes._FIXED, "omf4", schemes.Step(kicks=(0.5, 0.5), inner=(1.0,)))
    assert failures(lattice_mpi.check(run_file)) == ["power of δτ in |ΔH|"]
