"""Run folders with made-up contents, which need no kernels."""

from contextlib import contextmanager

import numpy as np

from lattice_mpi.parallel.grid import ProcessGrid
from lattice_mpi.settings.tables import from_dict
from lattice_mpi.storage.lock import locked
from lattice_mpi.storage.writer import RunWriter
from tests.storage.fields import random_links

EXTENTS = (4, 2, 2, 4)


def settings_for(folder, changes=()):
    tables = {
        "lattice.extents": list(EXTENTS),
        "action.beta": 2.2,
        "action.mass": -0.5,
        "action.mu": [0.3],
        "run.output": str(folder),
        "run.trajectories": 100,
        "run.seed": 1,
        "run.save_every": 0,
    }
    return from_dict(tables | dict(changes))


def row_of(number, forces):
    rng = np.random.default_rng(number)
    row = {
        "trajectory": number,
        "accepted": int(rng.random() < 0.9),
        "delta_h": rng.normal(0.02, 0.2),
        "plaquette": rng.normal(0.6, 0.01),
        "mvm": 500,
        "seconds": 2.0,
    }
    for force in forces:
        measured = dict(zip(("start", "end", "mean", "var"), rng.uniform(9, 11, 4), strict=True))
        measured |= {"evaluations": 5, "mvm": 20.0, "seconds": 0.1}
        row |= {f"{force}_{name}": value for name, value in measured.items()}
    times = {"links": 0.2, "halo": 0.05, "reductions": 0.01, "output": 0.02}
    times |= {"measurements": 0.0, "checks": 0.0}
    row |= {f"seconds_{name}": seconds for name, seconds in times.items()}
    return row | {"solver_fallbacks": 0, "ranks": 1, "threads": 1}


def blocks_of(number, extents=EXTENTS):
    return np.random.default_rng(number).random([extent // 2 for extent in extents])


def measurement_of(number):
    """With a flow whose length varies, from none at all, and a name that only some have."""
    rng = np.random.default_rng(number)
    record = {
        "plaquette": rng.normal(0.6, 0.01),
        "polyakov": rng.normal(size=(4, 2)),
        "flow/t": 0.1 * np.arange(number % 4),
    }
    return record | ({"fermions/0/c_pp": rng.random(EXTENTS[0])} if number % 3 else {})


@contextmanager
def writing(settings, shape=None):
    """A resumed or started writer, and its grid."""
    grid = ProcessGrid(settings.lattice.extents, shape)
    with locked(settings.run.output, grid.comm) as lock:
        writer = RunWriter(settings.run.output, settings, grid, lock)
        if writer.resume() is None:
            writer.start(random_links(grid.extents, seed=0)[grid.slices], 1.0)
        yield writer, grid


def extend(folder, total, changes=(), every=1, edit=None, shape=None, measure=measurement_of):
    """Bring a run to `total` trajectories, with a checkpoint after each `every`.

    If `changes` has a `measure.every`, `measure` gives the record for a trajectory's number.
    """
    settings = settings_for(folder, changes)
    forces = settings.action.forces
    with writing(settings, shape) as (writer, grid):
        halves = tuple(slice(cut.start // 2, cut.stop // 2) for cut in grid.slices)
        for number in range(writer.trajectories + 1, total + 1):
            row = row_of(number, forces)
            blocks = blocks_of(number, grid.extents)[halves]
            writer.append(row | (edit(row) if edit else {}), dict.fromkeys(forces, blocks))
            if writer.measurement_is_due:
                writer.add_record("measurements", measure(number), 0.5)
            if writer.needs_checkpoint or number % every == 0 or number == total:
                writer.checkpoint(random_links(grid.extents, seed=number)[grid.slices])
    return folder
