"""The parser of a species' table `rational`."""

from typing import Any

from lattice_mpi.settings import values
from lattice_mpi.theory.approximation import LEAST_ERROR
from lattice_mpi.theory.rational import LARGEST_RATIO, RationalOptions

MAX_PARTS = 4
_MAX_SPLIT_POLES = 40  # a usual function has about 15 in all
_LARGEST_ERROR = 1e-4  # nothing corrects the ensemble for it


def _split(value: Any) -> tuple[int, ...]:
    sizes = values.several(values.integer(1, _MAX_SPLIT_POLES), MAX_PARTS - 1)(value)
    if sum(sizes) > _MAX_SPLIT_POLES:
        raise ValueError(f"counts {sum(sizes)} poles; the limit is {_MAX_SPLIT_POLES}")
    return sizes


def _range(value: Any) -> tuple[float, ...]:
    ends = values.several(values.real(1e-20, 1e20), 64)(value)
    if len(ends) != 2 or not 2 <= ends[1] / ends[0] <= LARGEST_RATIO:
        raise ValueError(
            f"must be [low, high], with high from 2 to {LARGEST_RATIO:g} times low, not "
            f"{values.shown(value)}"
        )
    return ends


PARSER = values.table(
    RationalOptions, split=_split, error=values.real(LEAST_ERROR, _LARGEST_ERROR), range=_range
)
