"""Anisotropy and phases on unit links, against formulae; and their limits."""

from dataclasses import replace

import numpy as np
import pytest

from lattice_mpi.actions.gauge import GaugeAction
from lattice_mpi.hmc.simulation import Simulation
from lattice_mpi.hmc.system import System
from lattice_mpi.lattice.noise import Noise
from lattice_mpi.measurements.configuration import Configuration
from lattice_mpi.measurements.subject import Subject
from lattice_mpi.measurements.suite import Measurer
from lattice_mpi.parallel.grid import ProcessGrid
from lattice_mpi.settings.tables import changed, ensemble_label, from_dict
from lattice_mpi.statistics.estimates import mean
from lattice_mpi.theory.action import Action
from lattice_mpi.theory.boundary import TimeBoundary
from tests.cases import Case, Twin, assert_close
from tests.measurements.support import EXACT, free_field, measured, settings_for
from tests.reference import gauge, group
from tests.reference.dirac import GAMMA

EXTENTS = (8, 4, 6, 2)


@pytest.mark.parametrize("theta", [(0, 0, 0), (np.pi,) * 3, (0.4, -1.0, 2.5)], ids=str)
def test_the_free_anisotropic_propagator(theta):
    twin, mass, gamma_f = free_field(EXTENTS), 0.1, 3.4
    species = {"mass": mass, "anisotropy": gamma_f, "csw": 1.5, "csw_t": 0.9}
    settings = changed(settings_for(twin, [species]), {"action.theta": theta})
    source = np.zeros((*EXTENTS, 4, 2))
    source[0, 0, 0, 0, 0, 0] = 1
    found = Configuration(Subject(twin.gauge, settings, 0, lambda: None)).solve(source, 1, 1e-26)

    # S(p) = (M - i Σ γ s) / (M² + s²), with s = c sin p and M = m + Σ c (1 - cos p).
    sites, c = np.indices(EXTENTS).reshape(4, -1).T, np.array([1, *[1 / gamma_f] * 3])
    p = (2 * np.pi * sites + [np.pi, *theta]) / EXTENTS
    s, m = c * np.sin(p), mass + (1 - np.cos(p)) @ c
    columns = m[:, None] * np.eye(4)[0] - 1j * s @ GAMMA[:, :, 0]
    expected = np.exp(1j * sites @ p.T) @ (columns / (m**2 + (s**2).sum(axis=1))[:, None]) / len(p)
    assert np.abs(found[..., 0].reshape(-1, 4) - expected).max() < 1e-12


def test_an_anisotropy_of_one_is_the_isotropic_action():
    tables = {"lattice": {"extents": [4] * 4}, "integrator": {"steps": [3, 2], "tau": 0.3}}
    tables |= {"action": {"beta": 2.0, "gauge": "symanzik"}, "fermions": [{"mass": 0, "csw": 1.2}]}
    plain = from_dict(tables | {"solver": {"tolerance": 1e-22}})
    stated = changed(plain, {"action.anisotropy": 1, "fermions.anisotropy": 1})
    assert stated == plain and ensemble_label(stated) == ensemble_label(plain)

    # The weighted kernels tend to it as well.
    keys = {"action.anisotropy": 1 + 1e-12, "fermions.anisotropy": 1 + 1e-12}
    near = changed(plain, keys | {"action.tall_rectangles": True, "fermions.csw_t": 1.2})
    rows = []
    for settings in (plain, near):
        (simulation := Simulation(settings, ProcessGrid((4,) * 4))).start(None)
        rows.append(simulation.trajectory(1, metropolis=False).row)
    for name in ("delta_h", "plaquette", "F1_mean", "FG_mean"):
        assert rows[1][name] == pytest.approx(rows[0][name], rel=1e-7)


def test_the_anisotropic_symanzik_action_has_the_weights_of_its_paper():
    """Edwards, Joó and Lin, arXiv:0803.3960: no rectangle is two links long in time."""
    twin, gamma, u = Twin(Case()), 4.3, 0.7336
    action = Action(1.5, c1=-1 / 12, anisotropy=gamma, u_s=u)
    expected = [
        5 / (3 * u**4),
        4 * gamma**2 / (3 * u**2),
        -1 / (12 * u**6),
        -(gamma**2) / (12 * u**4),
        0,
    ]
    assert action.loop_weights == pytest.approx(np.array(expected) / gamma)
    value = GaugeAction(twin.gauge, action).value()
    assert value == pytest.approx(gauge.action(twin.links, action), rel=1e-13)


@pytest.mark.parametrize(("axis", "direction", "gain"), [(0, 1, 4.0), (1, 0, 1.0), (1, 2, 1.0)])
def test_the_anisotropic_flow_damps_a_wave_at_the_rate_of_its_plane(axis, direction, gain):
    """A transverse wave falls as exp(-p̂² t) in space, and as exp(-ξ² p̂² t) in time."""
    p, flow_time = 2 * np.pi / EXTENTS[axis], 0.3
    algebra = np.zeros((*EXTENTS, 4, 2, 2))
    wave = 1e-3 * np.cos(p * np.indices(EXTENTS)[axis])
    algebra[..., direction, :, :] = wave[..., None, None] * np.diag([1, -1])
    twin = Twin(Case(EXTENTS), group.exp_i(algebra))
    settings = settings_for(twin, flow_time=flow_time, flow_step=0.01, flow_anisotropy=2.0)
    record = Measurer(twin.gauge, settings).measure(1)
    rate = 2 * gain * (2 * np.sin(p / 2)) ** 2
    for name in ("flow/e_plaquette", "flow/e_clover"):
        assert record[name][-1] / record[name][0] == pytest.approx(
            np.exp(-rate * flow_time), rel=1e-4
        )
    stretch = 4.0 if 0 in (axis, direction) else 1.0
    assert record["flow/e_clover"][0] == pytest.approx(stretch * (1e-3 * np.sin(p)) ** 2, rel=1e-4)


def test_walls_at_either_end_give_the_same_correlators():
    """With open boundaries, the second hit runs backwards from the last of the inner slices."""
    twin = free_field((12, 2, 2, 2), time_boundary=TimeBoundary.OPEN)
    asked = {"mesons": True, "boundary_margin": 2} | EXACT
    point = measured(twin, [{"mass": 0.2}], source="origin", **asked)
    walls = [measured(twin, [{"mass": 0.2}], n, hits=2, **asked) for n in range(40)]
    for name in ("fermions/0/c_pp", "fermions/0/c_ap"):
        assert len(point[name]) == 8
        for t in range(1, 8):
            found = mean(np.array([record[name][t] for record in walls]))
            assert abs(found.value - point[name][t]) < 4 * found.error < 0.5 * abs(point[name][t])


@pytest.mark.slow
@pytest.mark.parametrize("method", ["ssor", "multigrid", "polynomial", "cg"])
def test_every_solver_serves_the_new_operators(method):
    twin = Twin(Case((8, 4, 4, 8), time_boundary=TimeBoundary.OPEN))
    species = {"mass": -0.3, "anisotropy": 1.3, "csw": 1.0, "csw_t": 0.8, "c_f": 1.2}
    settings = settings_for(twin, [species | {"reweighting": {"mu": 0.1}, "mu": [0.4]}])
    settings, forces = (
        changed(settings, {"action.theta": [0.5, 0, 0], "solver.precision": "half"}),
        [],
    )
    for name in ("bicgstab", method):
        system = System(twin.gauge, settings.action, replace(settings.solver, method=name))
        system.refresh(Noise(1, 1))
        with twin.gauge.displaced(system.momenta, 0.05):
            for term in system.solving:
                term.force(system.scratch)
                forces.append(system.scratch.block())
        assert system.fallbacks == 0
    for found, expected in zip(forces[3:], forces[:3], strict=True):
        assert_close(found, expected, 1e-5)
