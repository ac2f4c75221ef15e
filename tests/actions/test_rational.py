"""The rational term against a dense diagonalisation, and its range against the spectrum."""

import numpy as np
import pytest

import lattice_mpi
from benchmarks.kills import outcome
from lattice_mpi import SolverError
from lattice_mpi.actions.rational_range import SpectralRange
from lattice_mpi.lattice.noise import Noise
from lattice_mpi.theory.rational import RationalOptions
from tests.actions.test_terms import MASS, force_block, system_on
from tests.cases import Case, Twin, assert_close
from tests.hmc.small import hot_simulation
from tests.reference.rational import DenseQ
from tests.support import write_run_file

TINY = (2, 4, 2, 6)
ONE_FLAVOUR = {"action.mu": None, "action.flavours": 1, "integrator.steps": [3, 2]}


@pytest.mark.parametrize(
    ("case", "flavours"),
    [
        (Case(TINY), 1),
        (Case(TINY, even_odd=False), 1),
        (Case(TINY, 2, "adjoint"), 0.5),
        (Case(TINY, 2, "adjoint"), 1.5),
    ],
    ids=str,
)
def test_heatbath_value_force_and_spectrum_are_those_of_the_exact_power(case, flavours):
    twin = Twin(case)
    (term,) = system_on(twin, flavours=flavours, mu=()).solving
    drawn = term.refresh(Noise(1, 1))
    phi = twin.spinor_block(*term.pseudofermions)
    dense = DenseQ(twin.wilson_on(twin.links), MASS, phi.shape)
    assert term.value() == pytest.approx(drawn, rel=1e-10)
    assert dense.action(flavours / 2, phi) == pytest.approx(drawn, rel=RationalOptions.error)
    assert_close(force_block(twin, term), dense.force(flavours / 2, phi, case.colours), 1e-5)
    squares = dense.values**2
    assert term.spectrum == pytest.approx((squares.min(), squares.max()), rel=0.03)


def test_poles_split_over_terms_multiply_to_the_whole_function():
    system = system_on(Twin(Case(TINY)), flavours=1, mu=(), rational=RationalOptions(split=(2, 1)))
    for term in system.solving:
        assert term.refresh(Noise(1, 1)) == pytest.approx(term.value(), rel=1e-10)
    functions = [term.function for term in system.solving]
    assert [len(function.poles) for function in functions[:2]] == [2, 1]
    for x in np.geomspace(*system.solving[0].ends, 30):
        assert np.prod([function(x) for function in functions]) == pytest.approx(x**-0.5, rel=1e-8)


def test_a_range_that_the_spectrum_leaves_is_widened_and_the_trajectory_repeated(monkeypatch):
    simulation = hot_simulation(ONE_FLAVOUR)
    before = simulation.trajectory(1).extra
    follow, calls = SpectralRange.follow, []

    def with_a_low_mode_at_the_end(range_, spectrum):
        calls.append(spectrum)
        return follow(
            range_,
            (before["spectrum1_range_low"] / 2, spectrum[1]) if len(calls) == 2 else spectrum,
        )

    monkeypatch.setattr(SpectralRange, "follow", with_a_low_mode_at_the_end)
    after = simulation.trajectory(2, metropolis=False).extra
    assert (before["range_repeats"], after["range_repeats"]) == (0, 1)
    assert after["spectrum1_range_low"] < before["spectrum1_range_low"] / 10


def test_a_given_range_that_misses_the_spectrum_stops_the_run():
    simulation = hot_simulation(ONE_FLAVOUR | {"fermions.1.rational": {"range": [0.01, 30.0]}})
    links = simulation.get_links()
    with pytest.raises(SolverError, match=r"does not lie 3% inside range = \[0.01, 30\]"):
        simulation.trajectory(1)
    assert np.array_equal(simulation.get_links(), links)


def test_the_range_is_stored_so_that_a_run_resumes_bit_for_bit(tmp_path):
    changes = ONE_FLAVOUR | {"integrator.tau": 1.0, "run.trajectories": 12, "run.thermalise": 8}
    whole, pieces = (write_run_file(tmp_path / name, changes) for name in ("whole", "pieces"))
    lattice_mpi.run(whole)
    for total in (1, 6, 12):
        lattice_mpi.run(pieces, {"run.trajectories": total})
    assert outcome(pieces.with_name("out")) == outcome(whole.with_name("out"))
    columns = lattice_mpi.load_run(whole.with_name("out"), thermalised=False).columns
    assert np.all(columns["spectrum1_range_low"] < columns["spectrum1_lowest"])
    assert np.unique(columns["spectrum1_range_low"]).size > 1, "the range never had to move"
