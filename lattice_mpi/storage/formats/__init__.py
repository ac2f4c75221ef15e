"""Gauge fields in any format: our own HDF5, NERSC, ILDG, SciDAC, MILC, openQCD and HiRep.

Each foreign format is one module that fills in a `header.Format`; `registry` lists them.
"""

from lattice_mpi.storage.formats.reading import (
    read_for_run,
    read_header,
    read_links,
    run_links,
    start_links,
)
from lattice_mpi.storage.formats.registry import FORMATS
from lattice_mpi.storage.formats.writing import write_links

__all__ = [
    "FORMATS",
    "read_for_run",
    "read_header",
    "read_links",
    "run_links",
    "start_links",
    "write_links",
]
