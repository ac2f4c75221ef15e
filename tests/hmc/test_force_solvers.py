import pytest

from lattice_mpi import check, run, status
from lattice_mpi.hmc.probe import probe_forces
from lattice_mpi.lattice.noise import Noise
from lattice_mpi.settings.tables import changed
from tests.hmc.small import hot_simulation
from tests.support import write_run_file

# A ratio, a determinant and a rational term.
THREE = {"action.flavours": 3, "integrator.levels": [0, 0, 0, 1], "integrator.steps": [2, 2]}
FROM_ZERO = {"tolerance": 1e-5, "history": 0}
SLOPPY = {"F1": FROM_ZERO | {"method": "cg"}, "F2": FROM_ZERO, "F3": {"tolerance": 1e-5}}


def force_mvm(simulation, forces):
    simulation.retune(changed(simulation.settings, {"solver.forces": forces}))
    simulation.start(None)
    row = simulation.trajectory(1).row
    return {name: row[f"{name}_mvm"] for name in SLOPPY}


@pytest.mark.parametrize(
    ("name", "entry", "lowest", "highest"),
    [
        ("F1", {"tolerance": 1e-12}, 0.2, 0.7),
        ("F1", {"method": "cg"}, 1.2, 4),
        ("F2", {"history": 0}, 1.05, 2),
        ("F3", {"tolerance": 1e-12}, 0.2, 0.7),
    ],
)
def test_an_entry_changes_the_work_of_its_force_alone(name, entry, lowest, highest):
    simulation = hot_simulation(THREE)
    before, after = force_mvm(simulation, None), force_mvm(simulation, {name: entry})
    assert lowest < after.pop(name) / before.pop(name) < highest
    assert after == pytest.approx(before, rel=0.03)


def test_the_heatbath_and_the_action_stay_exact_with_sloppy_forces():
    energies = []
    for forces in (None, SLOPPY):
        system = hot_simulation(THREE | {"solver.tolerance": None, "solver.forces": forces}).system
        start = system.refresh(Noise(1, 1))
        with system.gauge.displaced(system.momenta, 0.1):
            energies.append([start, system.energy()])
    assert energies[1] == pytest.approx(energies[0], abs=1e-7, rel=0)


def test_a_probe_with_more_masses_keeps_each_entry_with_its_role():
    loose = {"tolerance": 1e-6}
    simulation = hot_simulation(THREE | {"solver.forces": {"F3": loose}})
    solver = simulation.system.with_action(simulation.settings.action.with_mu([])).context.solver
    assert [name for name, _ in solver.forces] == ["F2"]
    action = simulation.settings.action.with_mu((0.2, 0.6))
    systems = (x.system.with_action(action) for x in (hot_simulation(THREE), simulation))
    plain, own = (probe_forces(system, Noise(1, 0)) for system in systems)
    assert own["F3"].mvm == plain["F3"].mvm and own["F4"].mvm < plain["F4"].mvm / 2


def test_a_run_with_entries_resumes_bit_for_bit(tmp_path):
    forces = SLOPPY | {"F2": {"tolerance": 1e-13, "history": 3}}
    run_file = write_run_file(tmp_path, THREE | {"solver.forces": forces, "run.trajectories": 4})
    whole = status(run(run_file, {"run.output": "whole"})["output"])
    run(run_file, {"run.trajectories": 2})
    resumed = status(run(run_file)["output"])
    assert resumed["links_sha256"] == whole["links_sha256"] and len(resumed["stretches"]) == 1
    assert resumed["settings"]["solver"]["forces"] == forces


def test_check_blames_a_sloppy_guessed_force_for_reversibility_alone(tmp_path):
    keys = {"integrator.steps": [3, 1, 1], "solver.forces": {"F2": {"tolerance": 1e-5}}}
    checks = check(write_run_file(tmp_path, keys))["checks"]
    failed = [x["name"] for x in checks if not x["passed"]]
    assert failed and all(name.startswith("reversibility") for name in failed)
