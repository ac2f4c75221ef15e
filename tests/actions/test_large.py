"""Representations whose kernels are loops, against the same twins as the others."""

import pytest

from tests.actions.test_combinations import FEATURES, examine
from tests.effort import cases
from tests.support import on_ranks

PLAIN = {name: options[0] for name, options in FEATURES.items()} | {"two_index": True}
REAL = PLAIN | {"group": "SO4", "representation": "symmetric"}  # 9 dimensions
COMPLEX = PLAIN | {"group": "SU4", "representation": "symmetric"}  # 10 dimensions
CHOICES = cases(
    [
        REAL | {"clover": "standard", "even_odd": True, "doublet": True, "ranks": 2},
        COMPLEX | {"clover": "exponential", "even_odd": True, "twisted_mass": True},
    ],
    [
        REAL | {"clover": "exponential", "precision": "double", "hasenbusch": "twisted"},
        COMPLEX | {"even_odd": True, "hasenbusch": "mass", "smearing": "stout", "ranks": 2},
        REAL | {"rhmc": True, "phases": "complex", "open": True, "smearing": "hex"},
        PLAIN | {"group": "Sp6", "representation": "antisymmetric", "even_odd": True},
    ],
)


@pytest.mark.slow
@pytest.mark.parametrize("choices", CHOICES, ids=lambda choices: choices["group"])
def test_forces_reversibility_twin_and_gauge_invariance(choices):
    on_ranks(choices["ranks"], examine, choices, timeout=900)
