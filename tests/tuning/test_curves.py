import math

import numpy as np
import pytest

from lattice_mpi.statistics.fits import Fit
from lattice_mpi.statistics.replicas import CENTRAL, EVERY, REPLICAS
from lattice_mpi.tuning.model.curves import Curve


def constant(value, chi2):
    fit = Fit(("1",), np.full((1, REPLICAS + 1), value), chi2, dof=3)
    return Curve("constant", fit, lambda _: {"1": 1.0}, lambda total: total)


@pytest.mark.parametrize(("excess", "weight"), [(0, 0.5), (2 * math.log(3), 0.25), (60, 0.0)])
def test_a_rival_form_takes_its_akaike_weight_of_the_replicas(excess, weight):
    curve = constant(1.0, 2).rivalled_by(constant(7.0, 2 + excess), np.random.default_rng(0))
    values = curve(None, EVERY)
    assert curve(None, CENTRAL) == values[0] == 1
    error = math.sqrt(weight * (1 - weight) / REPLICAS)
    assert abs(np.mean(values[1:] == 7) - weight) <= 3 * error
