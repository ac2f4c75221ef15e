"""The compact form of a stored trajectory; tests/data/replay/README.md describes it.

python -m tests.reference.packing FULL.h5 COMPACT.h5
"""

import sys

import h5py
import numpy as np


def fingerprints(matrices):
    """One complex number a matrix. The weights have modulus 1, so a wrong entry shows in full."""
    entries = matrices.reshape(*matrices.shape[:-2], -1)
    return entries @ np.exp(1j * np.arange(entries.shape[-1]) ** 2)


def unpack_field(packed):
    sites, expansion = packed["sites"][()], packed["expansion"][()]
    reals = np.zeros((*sites.shape, expansion.shape[1]))
    reals[sites] = packed["numbers"][()].T @ expansion
    return reals.view(complex).reshape(packed.attrs["shape"])


def _pack_field(packed, field):
    reals = field.reshape(*field.shape[:4], -1).view(float)
    sites = reals.any(axis=-1)
    columns = reals[sites].T
    kept, rows = [], []
    for column in columns:
        if column.any() and not any(_sign(column, other) for other in kept):
            kept.append(column)
            rows.append([_sign(other, column) for other in columns])
    packed.attrs["shape"] = field.shape
    for name, values in {"sites": sites, "numbers": kept, "expansion": np.int8(rows)}.items():
        _store(packed, name, np.asarray(values))
    assert np.array_equal(unpack_field(packed), field)


def _sign(column, other):
    return 1 if np.array_equal(column, other) else -1 if np.array_equal(column, -other) else 0


def _store(group, name, values):
    group.create_dataset(name, data=values, chunks=values.shape, shuffle=True, compression=9)


def pack(source, target):
    with h5py.File(source) as full, h5py.File(target, "w", libver="v110") as compact:
        compact.attrs.update(full.attrs)
        for name, field in full["start"].items():
            _pack_field(compact.create_group(f"start/{name}"), field[()])
        end = compact.create_group("end")
        end.attrs.update(full["end"].attrs)
        for name, field in full["end"].items():
            _store(end, name, fingerprints(field[()]))
        full.copy("force_sq", compact)


if __name__ == "__main__":
    pack(*sys.argv[1:])
