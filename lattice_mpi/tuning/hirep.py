"""A point as the monomial and integrator blocks of HiRep's input file. Serial."""

from dataclasses import replace

from lattice_mpi.errors import InputError
from lattice_mpi.settings.model import HIREP_ALPHA, Settings
from lattice_mpi.theory.terms import GAUGE_FORCE
from lattice_mpi.tuning.point import Point
from lattice_mpi.tuning.request import Fixed


def as_hirep_allows(fixed: Fixed) -> Fixed:
    """Fix the integrator to HiRep's `o2mn`."""
    if fixed.alpha or fixed.scheme:
        raise InputError("--write-hirep fixes alpha and the scheme; leave them out of --at")
    return replace(fixed, alpha=(HIREP_ALPHA,), scheme=("omelyan",))


def hirep_blocks(point: Point, settings: Settings) -> str:
    """The blocks for `point`; `settings` gives the theory and the solver."""
    layout, action, solver = point.layout, settings.action, settings.solver
    if extra := layout.forces[layout.fermion_terms :][1:]:
        raise InputError(f"--write-hirep: HiRep has no monomial for the term {extra[-1]}")
    gauge_level = layout.levels[layout.forces.index(GAUGE_FORCE)]
    monomials: list[dict[str, object]] = [
        {"type": "gauge", "beta": action.beta, "level": gauge_level}
    ]
    shifts = (0.0, *point.mu)
    for term in reversed(range(layout.fermion_terms)):
        monomial: dict[str, object] = {"type": "hmc", "mass": (point.mass or 0) + shifts[term]}
        if term < layout.masses:
            monomial |= {"type": "hasenbusch", "dm": shifts[term + 1] - shifts[term]}
        monomial |= {"mt_prec": solver.tolerance, "force_prec": solver.tolerance}
        monomial |= {"mre_past": solver.history, "level": layout.levels[term]}
        monomials += [monomial] * (int(action.flavours // 2))
    blocks = [_block("monomial", {"id": index} | x) for index, x in enumerate(monomials)]
    blocks += [
        _block("integrator", {"level": level, "type": "o2mn", "steps": steps})
        for level, steps in enumerate(point.integrator.steps)
    ]
    header = (
        "// Tuned by lattice-mpi. These replace the monomials and integrators of a HiRep input\n"
        f"// with tlen = {point.tau:g}, for a build {'with' if action.even_odd else 'without'} "
        "UPDATE_EO.\n"
    )
    return "\n".join([header, *blocks])


def _block(name: str, entries: dict[str, object]) -> str:
    lines = [
        f"    {key} = {f'{value:.12g}' if isinstance(value, float) else value}\n"
        for key, value in entries.items()
    ]
    return f"{name} {{\n{''.join(lines)}}}\n"
