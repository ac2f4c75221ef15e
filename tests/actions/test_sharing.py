"""Species share the links that they have in common, and no result changes by it."""

import numpy as np
import pytest

from lattice_mpi.hmc.memory import bytes_per_site
from lattice_mpi.lattice.pool import Pool
from lattice_mpi.settings.tables import from_dict
from tests.hmc.small import hot_simulation
from tests.support import on_ranks

SMEARED = {"mass": 0.1, "csw": 1.2, "stout": {"rho": 0.1, "steps": 2}}
ALIKE = SMEARED | {"mass": 0.3, "csw": 0.8, "flavours": 1}
OTHERS = [{"stout": {"rho": 0.05}}, {"anisotropy": 1.5, "csw_t": 1.0}, {"smeared_clover": False}]


def settings_of(*fermions):
    return from_dict(
        {
            "lattice": {"extents": [8, 4, 2, 6]},
            "action": {"beta": 2.2},
            "fermions": list(fermions),
            "integrator": {"tau": 0.2, "steps": [1, 1], "scheme": ["force-gradient", "omelyan"]},
        }
    )


def compare_trajectories():
    settings = settings_of(SMEARED, ALIKE, *(SMEARED | keys for keys in OTHERS))
    sharing = hot_simulation(settings=settings)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Pool, "one", lambda _, make, *arguments, content=None: make(*arguments))
        apart = hot_simulation(settings=settings)
    for simulation, hops, smearings in (sharing, 3, 2), (apart, 5, 5):
        works = simulation.system.context.workspaces.values()
        assert len({x.operator.hopping.on(x.operator.space) for x in works}) == hops
        assert len({x.links for x in works}) == smearings
    assert sharing.trajectory(1).row["delta_h"] == apart.trajectory(1).row["delta_h"]
    assert np.array_equal(sharing.system.momenta.block(), apart.system.momenta.block())


def test_a_trajectory_has_the_same_bits_as_with_links_of_each_species_own():
    on_ranks(2, compare_trajectories)


def test_the_estimate_of_memory_counts_shared_links_once():
    alike, unlike = (
        bytes_per_site(settings_of(SMEARED, ALIKE | {"stout": {"rho": rho, "steps": 2}}))
        for rho in (0.1, 0.11)
    )
    links = 4 * 8 * 4
    assert unlike - alike > 7 * links
