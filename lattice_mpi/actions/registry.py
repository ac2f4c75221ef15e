"""The code behind each kind of term, built in or a user's. Serial until a term is built.

A builder, usually the term's class, takes a `TermContext` and a `TermDescription`, and returns a
`Term`. A kind that is named like a force, such as "FP", is turned on by `action.terms`.
"""

from collections.abc import Callable
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any

from lattice_mpi.errors import InputError
from lattice_mpi.theory import terms
from lattice_mpi.theory.action import Action
from lattice_mpi.theory.terms import TermDescription

if TYPE_CHECKING:
    from lattice_mpi.actions.context import TermContext
    from lattice_mpi.actions.term import Term

# Each kind's builder, as "module:name" in this folder: they load numba, so they load late.
_BUILDERS = {
    terms.GAUGE: "gauge:gauge_term",
    terms.DETERMINANT: "pairs:PairTerm",
    terms.RATIO: "pairs:PairTerm",
    terms.REGULATOR: "pairs:RegulatorTerm",
    terms.RATIONAL: "rational:RationalTerm",
    terms.SITE_DETERMINANT: "site_determinant:SiteDeterminant",
}
_USERS_FACTORIES: dict[str, Callable[..., Any]] = {}


def build_term(context: "TermContext", term: TermDescription) -> "Term":
    """Collective: the running term of a description."""
    return resolve_name(f"{__package__}.{_builder(term)}")(context, term)


def _builder(term: TermDescription) -> str:
    if term.kind not in _BUILDERS:
        raise InputError(
            f"action.terms: {term.name} has no code; start the job from a script that calls "
            f'lattice_mpi.register_term("{term.name}", ...) first'
        )
    return _BUILDERS[term.kind]


def register_term(name: str, factory: Callable[..., Any]) -> None:
    """Supply the code of a term that a run file names in `action.terms`.

    Call it on every rank, before `run`, `scan`, `check`, `probe` or `autotune`.

    Parameters
    ----------
    name
        The term's name in the run file, such as ``"FA"``.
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
        It also has the `extents`, the `coordinates` and the `sum` of a `Configuration`.
    """
    _BUILDERS[name] = "user:UserTerm"
    _USERS_FACTORIES[name] = factory


def users_code(term: TermDescription) -> Any:
    """The object that a user's factory makes."""
    name = term.name
    try:
        code = _USERS_FACTORIES[term.kind](**dict(term.parameters))
    except TypeError as error:
        raise InputError(f"action.terms: {name} does not take these parameters: {error}") from None
    for method in ("refresh", "value", "force"):
        if not callable(getattr(code, method, None)):
            raise InputError(f"action.terms: the code of {name} has no method `{method}`")
    return code


def require_registered(action: Action) -> None:
    """Refuse an action with a term that cannot be made."""
    for term in action.descriptions:
        _builder(term)
        if term.kind in _USERS_FACTORIES:
            users_code(term)
