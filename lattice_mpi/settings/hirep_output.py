"""Settings as the monomial and integrator blocks of HiRep's input file."""

import math

from lattice_mpi.errors import InputError
from lattice_mpi.settings.model import Settings
from lattice_mpi.settings.physics import fits_shorthand
from lattice_mpi.settings.tolerance import action_tolerance, force_tolerance


def hirep_blocks(settings: Settings) -> str:
    """The blocks that make HiRep run these settings."""
    action, solver, levels = settings.action, settings.solver, settings.integrator.levels
    if action.terms:
        raise InputError(f"--write-hirep: HiRep has no monomial for the term {action.terms[0][0]}")
    if action.c1 or action.flavours % 2 or not fits_shorthand(action):
        raise InputError("--write-hirep: writes only pairs of plain Wilson flavours")
    monomials: list[dict[str, object]] = [
        {"type": "gauge", "beta": action.beta, "level": levels[-1]}
    ]
    shifts = (0.0, *action.mu)
    for term in reversed(range(len(levels) - 1)):
        monomial: dict[str, object] = {"type": "hmc", "mass": (action.mass or 0) + shifts[term]}
        if term < len(action.mu):
            monomial |= {"type": "hasenbusch", "dm": shifts[term + 1] - shifts[term]}
        monomial |= {
            "mt_prec": action_tolerance(solver),
            "force_prec": force_tolerance(solver, math.prod(settings.lattice.extents)),
        }
        monomial |= {"mre_past": solver.history, "level": levels[term]}
        monomials += [monomial] * (int(action.flavours // 2))
    blocks = [_block("monomial", {"id": index} | x) for index, x in enumerate(monomials)]
    blocks += [
        _block("integrator", {"level": level, "type": "o2mn", "steps": steps})
        for level, steps in enumerate(settings.integrator.steps)
    ]
    header = (
        "// Tuned by lattice-mpi. These replace the monomials and integrators of a HiRep input\n"
        f"// with tlen = {settings.integrator.tau:g}, for a build "
        f"{'with' if action.even_odd else 'without'} UPDATE_EO.\n"
    )
    return "\n".join([header, *blocks])


def _block(name: str, entries: dict[str, object]) -> str:
    lines = [
        f"    {key} = {f'{value:.12g}' if isinstance(value, float) else value}\n"
        for key, value in entries.items()
    ]
    return f"{name} {{\n{''.join(lines)}}}\n"
