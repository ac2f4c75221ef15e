"""Starting guesses from the solutions earlier in the same trajectory."""

import math

from lattice_mpi.lattice.fields import Field, Space

_SAME_TIME = 1e-9


class History:
    """The last solutions of one equation, by molecular-dynamics time."""

    def __init__(self, space: Space, length: int) -> None:
        self._spare = [space.zeros() for _ in range(length)]
        self._known: list[tuple[float, Field]] = []

    def clear(self) -> None:
        self._spare += [field for _, field in self._known]
        self._known = []

    def record(self, time: float | None, solution: Field) -> None:
        """Keep a solution, unless it lies off the trajectory."""
        if time is None or not (self._spare or self._known):
            return
        repeats = [i for i, (t, _) in enumerate(self._known) if abs(t - time) < _SAME_TIME]
        if repeats or not self._spare:
            self._spare.append(self._known.pop(repeats[0] if repeats else 0)[1])
        field = self._spare.pop()
        field.assign((1.0, solution))
        self._known.append((time, field))

    def guess(self, time: float | None, out: Field) -> bool:
        """Extrapolate the polynomial through the known solutions; False if there are none."""
        known = self._known[-1:] if time is None else self._known
        if known:
            weights = _lagrange_weights([t for t, _ in known], time or 0.0)
            out.assign(*zip(weights, (field for _, field in known), strict=True))
        return bool(known)


def _lagrange_weights(nodes: list[float], time: float) -> list[float]:
    return [math.prod((time - u) / (t - u) for u in nodes if u != t) for t in nodes]
