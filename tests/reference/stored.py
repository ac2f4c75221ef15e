"""A stored trajectory, and how closely it must be retraced."""

from functools import partial

import h5py
import numpy as np

from tests.reference.dirac import Wilson
from tests.reference.fermions import fermion_terms
from tests.reference.gauge import GaugeTerm
from tests.reference.packing import fingerprints, unpack_field
from tests.reference.trajectory import Trajectory
from tests.support import data

CASES = ("su2_two_masses", "su2_plain", "su2_even_odd", "su3", "su2_adjoint")


class StoredTrajectory:
    def __init__(self, case):
        with h5py.File(data(f"replay/{case}.h5"), locking=False) as file:
            self.settings = dict(file.attrs)
            self.start = {name: unpack_field(field) for name, field in file["start"].items()}
            self.end = {name: field[()] for name, field in file["end"].items()}
            self.end.update(file["end"].attrs)
            self.force_squares = {name: series[()] for name, series in file["force_sq"].items()}

    def write_start(self, path):
        """Write the file that `lattice-mpi replay` takes."""
        with h5py.File(path, "w") as file:
            file.attrs.update(self.settings)
            file.create_group("start").update(self.start)
        return path

    def distance(self, name, matrices, box=()):
        """Of the worst of the links or momenta in `box` from those at the stored end."""
        return np.abs(fingerprints(matrices) - self.end[name][box]).max()

    def reference(self):
        """The reference integrator, at the start."""
        s = self.settings
        wilson = partial(
            Wilson,
            representation=s["representation"],
            time_boundary=s["time_boundary"],
            even_odd=s["even_odd"],
        )
        terms = fermion_terms(wilson, s["mass"], s["mu"])
        for number, term in enumerate(terms, start=1):
            term.phi = self.start[f"phi{number}"]
        terms.append(GaugeTerm(s["beta"]))
        return Trajectory(terms, self.start["links"], self.start["momenta"])

    def assert_retraced(self, links, delta_h, plaquette, force_squares, box=()):
        """`links` are those of `box`, by default the whole lattice."""
        assert self.distance("links", links, box) < 1e-10
        assert abs(delta_h - self.end["delta_h"]) < 1e-8
        assert abs(plaquette - self.end["plaquette"]) < 1e-10
        assert list(force_squares) == list(self.force_squares)
        for name, series in self.force_squares.items():
            np.testing.assert_allclose(force_squares[name], series, rtol=1e-8, err_msg=name)
