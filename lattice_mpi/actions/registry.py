"""The terms that a user's script adds to the action. Serial: imports neither mpi4py nor numba."""

from collections.abc import Callable
from typing import Any

from lattice_mpi.errors import InputError
from lattice_mpi.theory.action import Action

_factories: dict[str, Callable[..., Any]] = {}


def register_term(name: str, factory: Callable[..., Any]) -> None:
    """Supply the code of a term that a run file names in `action.terms`.

    Call it on every rank, before `run`, `scan`, `check`, `probe` or `autotune`.

    Parameters
    ----------
    name
        The term's name in the run file, such as ``"FR"``.
    factory
        A class or function that takes the term's parameters from the run file as keywords. What it
        returns has three methods, each given this rank's part of the lattice as ``lattice``:

        ``refresh(lattice)``
            Draw the term's own fields, if any, with ``lattice.gaussian(count)``.
        ``value(lattice)``
            This rank's share of the action S.
        ``force(lattice)``
            The Hermitian, traceless F with δS = -Σ Tr(ε F) under U → exp(iε) U, shaped like
            ``lattice.links``.

        ``lattice.links`` is complex [t, x, y, z, direction, N, N], and
        ``lattice.shift(array, direction, step)`` gives any such array at x + step, across ranks.
    """
    _factories[name] = factory


def make_user_term(name: str, parameters: tuple[tuple[str, float], ...]) -> Any:
    """The object that the registered factory makes."""
    if name not in _factories:
        raise InputError(
            f"action.terms: {name} has no code; start the job from a script that calls "
            f'lattice_mpi.register_term("{name}", ...) first'
        )
    try:
        term = _factories[name](**dict(parameters))
    except TypeError as error:
        raise InputError(f"action.terms: {name} does not take these parameters: {error}") from None
    for method in ("refresh", "value", "force"):
        if not callable(getattr(term, method, None)):
            raise InputError(f"action.terms: the code of {name} has no method `{method}`")
    return term


def require_registered(action: Action) -> None:
    """Refuse an action with a term that cannot be made."""
    for name, parameters in action.terms:
        make_user_term(name, parameters)
