"""The parser of a species' table `rational`."""

from lattice_mpi.settings import values
from lattice_mpi.theory.rational import RationalOptions

MAX_PARTS = 4

PARSER = values.table(RationalOptions, split=values.several(values.integer(1, 64), MAX_PARTS - 1))
