"""Measure the links of a `Twin` with some settings."""

import numpy as np

from lattice_mpi.measurements.suite import Measurer
from lattice_mpi.settings.tables import from_dict
from tests.cases import Case, Twin

ONLY_LOOPS = {"flow_time": 0, "mesons": False, "eigenvalues": False}
EXACT = {"correlator_accuracy": 1e-10, "eigenvalue_accuracy": 1e-10}


def settings_for(twin, fermions=(), **measure):
    """Only what `measure` turns on is measured."""
    tables = {
        "lattice": {"extents": twin.case.extents, "group": twin.gauge.group.name},
        "action": {"beta": 2.2, "time_boundary": twin.case.time_boundary},
        "measure": ONLY_LOOPS | measure,
    }
    return from_dict(tables | ({"fermions": list(fermions)} if fermions else {}))


def measured(twin, fermions=(), trajectory=1, **measure):
    return Measurer(twin.gauge, settings_for(twin, fermions, **measure)).measure(trajectory)


def free_field(extents, **changes):
    return Twin(Case(extents, **changes), np.broadcast_to(np.eye(2), (*extents, 4, 2, 2)))
