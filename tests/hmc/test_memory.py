"""The estimate of memory. `benchmarks/production.py peak` compares it with real runs."""

import pytest

from lattice_mpi.hmc.memory import bytes_per_site
from lattice_mpi.settings.tables import from_dict
from lattice_mpi.storage import sizes

LARGE = {"lattice.extents": [64] * 4, "action.beta": 2.2, "fermions.1.mass": -0.5}


def estimate(changes=()):
    return bytes_per_site(from_dict(LARGE | dict(changes)))


def test_the_force_blocks_are_counted():
    every = {"run.blocks_every": 1, "solver.history": 0}
    held = sizes.held_block_bytes(from_dict(LARGE | every)) / 64**4
    assert held > 250  # as much as the links
    assert estimate(every) - estimate(every | {"run.blocks_every": 0}) == pytest.approx(
        2 * held, abs=1
    )


@pytest.mark.parametrize(
    "changes",
    [
        {"fermions.2.mass": 0.1},
        {"fermions.1.flavours": 3},
        {"fermions.1.representation": "adjoint"},
        {"fermions.1.csw": 1.0},
        {"fermions.1.stout": {"rho": 0.1}},
        {"action.gauge": "iwasaki"},
        {"measure.every": 10},
    ],
    ids=str,
)
def test_each_feature_adds_to_it(changes):
    assert estimate(changes) > estimate()
