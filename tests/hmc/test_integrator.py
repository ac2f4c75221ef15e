"""Reversibility, each scheme's order, and the shadow Hamiltonian that a scheme conserves."""

import numpy as np
import pytest

from lattice_mpi.hmc import shadow
from lattice_mpi.hmc.schedule import force_evaluations
from lattice_mpi.lattice.noise import Noise
from lattice_mpi.settings.tables import changed
from tests.cases import THEORIES, for_each
from tests.hmc.small import PURE_GAUGE, hot_simulation, theory_of

ORDERS = {"leapfrog": 2, "omelyan": 2, "4mn4fp": 4, "omf4": 4, "force-gradient": 4}
ONE_LEVEL = {"integrator.steps": [2], "integrator.levels": [0, 0, 0]}
NESTINGS = [
    *({"integrator.scheme": scheme, "integrator.steps": [1, 1, 1]} for scheme in ORDERS),
    {"integrator.scheme": ["force-gradient", "leapfrog", "4mn4fp"], "integrator.steps": [1, 2, 1]},
    ONE_LEVEL | {"integrator.scheme": "force-gradient"},
    {"integrator.steps": [2, 2], "integrator.levels": [1, 1, 0]},
    {"action.mu": [0.1, 0.4], "integrator.steps": [2, 1], "integrator.levels": [0, 1, 0, 1]},
    PURE_GAUGE | {"integrator.scheme": "force-gradient"},
]


def named(changes):
    return "-".join(map(str, changes.values())).replace(" ", "")


def assert_reversible(simulation):
    system, start = simulation.system, simulation.get_links()
    energy = system.refresh(Noise(1, 1))
    simulation.integrator()
    assert np.abs(simulation.get_links() - start).max() > 0.1
    system.momenta.assign((-1.0, system.momenta))
    system.restart()
    simulation.integrator()
    assert np.abs(simulation.get_links() - start).max() < 1e-10
    assert abs(system.energy() - energy) < 1e-8


@for_each(THEORIES)
def test_every_theory_is_reversible(case):
    assert_reversible(hot_simulation(theory_of(case)))


@pytest.mark.parametrize("changes", NESTINGS, ids=named)
def test_every_nesting_is_reversible_and_counts_its_forces(changes):
    simulation = hot_simulation(changes)
    assert_reversible(simulation)
    counted = tuple(len(log.squares) for log in simulation.integrator.logs.values())
    assert counted == force_evaluations(simulation.settings.integrator)


def test_force_reuse_leaves_the_fewest_evaluations():
    n, m, k = 3, 2, 4
    row = hot_simulation({"integrator.steps": [n, m, k]}).trajectory(1).row
    counted = [row[f"{force}_evaluations"] for force in ("F1", "F2", "FG")]
    assert counted == [2 * n + 1, 4 * n * m + 1, 8 * n * m * k + 1]


def shadow_change(weights, columns):
    return sum(w * (columns[f"{x}_end"] - columns[f"{x}_start"]) for x, w in weights.items())


def powers(changes, outer_steps, brackets=False):
    """The powers of δτ in |ΔH| and, with `brackets`, in |ΔH̃|, from halving the step."""
    simulation, sizes = hot_simulation(changes), []
    start, settings = simulation.get_links(), simulation.settings
    for count in (outer_steps, 2 * outer_steps):
        steps = [count, *settings.integrator.steps[1:]]
        simulation.retune(changed(settings, {"integrator.steps": steps}))
        weights = shadow.shadow_weights(settings.action.forces, simulation.settings.integrator)
        errors = []
        for number in (1, 2):
            simulation.set_links(start)
            record = simulation.trajectory(number, brackets=brackets)
            shift = shadow_change(weights, record.row | record.extra) if brackets else 0
            errors.append([record.row["delta_h"], record.row["delta_h"] + shift])
        sizes.append(np.linalg.norm(errors, axis=0))
    return np.log2(sizes[0] / sizes[1])


@pytest.mark.parametrize("scheme", ORDERS)
@pytest.mark.parametrize("levels", [ONE_LEVEL, {"integrator.steps": [1, 1, 1]}], ids=named)
def test_each_scheme_shows_its_order(scheme, levels):
    power, _ = powers(levels | {"integrator.scheme": scheme}, outer_steps=3)
    assert power == pytest.approx(ORDERS[scheme], abs=0.2)


@pytest.mark.parametrize(
    "changes",
    [
        {"integrator.alpha": 1 / 6},
        {"integrator.alpha": 0.1932},
        {"integrator.scheme": "leapfrog"},
        {"integrator.alpha": [0.22, 0.15, 0.3]},
        {"integrator.scheme": ["omf4", "leapfrog", "omelyan"]},
        {"integrator.scheme": ["force-gradient", "omelyan", "leapfrog"]},
        ONE_LEVEL | {"integrator.alpha": 0.25},
        {"integrator.steps": [1, 2], "integrator.levels": [1, 0, 0], "integrator.alpha": 0.25},
    ],
    ids=named,
)
def test_the_shadow_hamiltonian_is_conserved_to_fourth_order(changes):
    power, shadow_power = powers(changes, outer_steps=4, brackets=True)
    assert power < 3
    assert shadow_power == pytest.approx(4, abs=0.2)
