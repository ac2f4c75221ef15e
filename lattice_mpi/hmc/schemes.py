"""Integration schemes as lists of coefficients. Serial: imports neither mpi4py nor numba."""

from dataclasses import dataclass

from lattice_mpi.settings.model import PAPER_ALPHA, Scheme

# The α whose h² errors have the least norm (Omelyan, Mryglod and Folk, Comput. Phys. Commun. 151
# (2003) 272). HiRep's `o2mn` and Grid's `MinimumNorm2` have it built in.
MINIMUM_NORM_ALPHA = 0.1931833275037836


@dataclass(frozen=True)
class Step:
    """One step of size h: kick(kicks[0] h) inner(inner[0] h) kick(kicks[1] h) … kick(kicks[-1] h).

    If `gradient` is not zero, the middle kick takes its force on links moved by gradient · h² · F.
    `alpha` is the α of the Omelyan step with the same h² errors, and None for fourth order.
    """

    kicks: tuple[float, ...]
    inner: tuple[float, ...]
    gradient: float = 0.0
    alpha: float | None = None

    @property
    def order(self) -> int:
        return 4 if self.alpha is None else 2


def _symmetric(*first: float, middle: int) -> tuple[float, ...]:
    """The palindrome that sums to one, with `middle` equal entries at its centre."""
    return (*first, *[(1 - 2 * sum(first)) / middle] * middle, *reversed(first))


_FIXED: dict[Scheme, Step] = {
    "leapfrog": Step(kicks=(0.5, 0.5), inner=(1.0,), alpha=0.5),
    # Both from Omelyan, Mryglod and Folk, Comput. Phys. Commun. 151 (2003) 272. As in HiRep, the
    # first starts with a kick.
    "4mn4fp": Step(
        kicks=_symmetric(0.1786178958448091, -0.06626458266981843, middle=1),
        inner=_symmetric(0.7123418310626056, middle=2),
    ),
    "omf4": Step(
        kicks=_symmetric(0.08398315262876693, 0.6822365335719091, middle=2),
        inner=_symmetric(0.2539785108410595, -0.03230286765269967, middle=1),
    ),
    # At α = 1/6 the only h² error is |F|²/72, and the displaced force cancels it.
    "force-gradient": Step(kicks=_symmetric(1 / 6, middle=1), inner=(0.5, 0.5), gradient=1 / 24),
}


def step_of(scheme: Scheme, alpha: float = PAPER_ALPHA) -> Step:
    """A scheme's coefficients; only "omelyan" uses `alpha`."""
    if scheme == "omelyan":
        return Step(kicks=_symmetric(alpha, middle=1), inner=(0.5, 0.5), alpha=alpha)
    return _FIXED[scheme]
