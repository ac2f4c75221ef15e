"""The cases of the tests on links alone, and the slope of a function of the links."""

import pytest

from tests.cases import LAYOUTS, Case
from tests.effort import cases


def slow(case):
    return pytest.param(case, marks=pytest.mark.slow)


_SMALL = (2, 4, 6, 2)
SP4, SO3, SO5 = (
    Case(colours=4, family="Sp"),
    Case(colours=3, family="SO"),
    Case(colours=5, family="SO"),
)
# Between them: links in registers and in memory; complex, halved and real.
EVERY_FAMILY = cases(
    [Case(), SP4, slow(Case(colours=3)), slow(SO3), slow(SO5)],
    [
        *(Case(_SMALL, colours) for colours in range(4, 9)),
        *(Case(_SMALL, colours, family="Sp") for colours in (6, 8)),
        *(Case(_SMALL, colours, family="SO") for colours in (4, 6, 7, 8)),
    ],
)
FAMILIES_AND_LAYOUTS = [*EVERY_FAMILY, *map(slow, LAYOUTS[1:])]


def slope(gauge, direction, function, step=1e-3):
    """The derivative of `function()` as the links move along an algebra field, to fourth order."""
    total = 0.0
    for multiple, weight in {-2: 1 / 12, -1: -2 / 3, 1: 2 / 3, 2: -1 / 12}.items():
        with gauge.displaced(direction, multiple * step):
            total += weight * function()
    return total / step
