"""The last line of each solver in Grid's algorithms/iterative, and the work behind it. Serial."""

import re
from dataclasses import dataclass

# A mixed-precision solver prints these for each inner solve, so its own summary is passed over.
# A multi-shift solver that stops short of some shifts goes on to finish them with CG.
FINISHED = re.compile(
    r"(\w+)(?::? Converged on|: (?:All|Not all) shifts have converged) iteration (\d{1,9})(?: |$)"
)
# Only CG adds its numbers. The first is its loop's counter, which is one past the limit.
GAVE_UP = re.compile(
    r"(\w+|CG multi shift) did (?:NOT|not) converge(?: \d{1,9} / (\d{1,9})(?: |$)|$)"
)
# Between these, a solve may stop at its limit, since the last one makes up for it.
INNER_SOLVES = re.compile(r"MixedPrecision\w+: (?:(Outer iteration)|Starting final patch-up)")
# These apply D once an iteration. CG applies D†D, and BiCGStab applies D twice.
ONE_MVM = re.compile(r"\w*MinimalResidual|MPFGMRES")


@dataclass(frozen=True)
class Solve:
    """One solve. `mvm` is None if the solver gave up and did not say after how many iterations."""

    mvm: int | None
    gave_up: bool


def solve_in(message: str) -> Solve | None:
    """The solve that this message ends, if it ends one."""
    found = FINISHED.match(message) or GAVE_UP.match(message)
    if not found:
        return None
    per_iteration = 1 if ONE_MVM.fullmatch(found[1]) else 2
    return Solve(per_iteration * int(found[2]) if found[2] else None, found.re is GAVE_UP)
