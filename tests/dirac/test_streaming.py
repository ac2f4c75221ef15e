"""The hop of a large lattice, which writes past the caches, on a small one."""

import numpy as np
import pytest

from lattice_mpi.backends.program import Program
from lattice_mpi.dirac import hopping
from tests.cases import Case, Twin


@pytest.mark.parametrize(("space", "tolerance"), [("space", 1e-12), ("sloppy_space", 1e-4)])
def test_streaming_stores_give_the_same_operator(monkeypatch, space, tolerance):
    monkeypatch.setattr(hopping, "_CACHED_BYTES", 0)
    twin = Twin(Case())
    psi, space = twin.random_spinor(), getattr(twin.operator, space)
    source, out = space.zeros(), space.zeros()
    source.set_block(psi)
    twin.operator.prepare()
    Program(twin.operator.application(out, source))()
    np.testing.assert_allclose(twin.spinor_block(out), twin.reference.apply(psi), atol=tolerance)
