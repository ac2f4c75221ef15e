"""Recognise the input file of another lattice code, which is easily taken for a run file."""

import re

HIREP, OPENQCD, TMLQCD = "HiRep", "openQCD", "tmLQCD"

# How lines begin in each code's input. One such line may be a slip in a run file, but not two.
_MARKS = {
    HIREP: (
        r"GLB_T *=",
        r"GLB_X *=",
        r"tlen *=",
        r"(run name|gauge start|last conf) *=",
        r"monomial\s+\{",
        r"integrator\s+\{",
    ),
    OPENQCD: (
        r"\[Run name\]",
        r"\[(Log and data )?directories\]",
        r"\[(Lattice|HMC|SMD) parameters\]",
        r"\[Boundary conditions\]",
        r"\[(Level|Action|Force|Solver) \d+\]",
    ),
    TMLQCD: (
        r"Begin(Monomial|Integrator|Operator)\b",
        r"End(Monomial|Integrator|Operator)\b",
        r"(StartCondition|UseEvenOdd|2KappaMu) *=",
    ),
}


def code_of(text: str) -> str | None:
    """The code whose input this is, if it is one's."""
    flags = re.IGNORECASE | re.MULTILINE
    text = re.sub(r"[ \t]+", " ", text)
    for code, marks in _MARKS.items():
        if sum(bool(re.search(rf"^ ?{mark}", text, flags)) for mark in marks) > 1:
            return code
    return None


def as_other_input(text: str) -> str | None:
    """What to tell a user who gave another code's input; None if this is no such file."""
    if (code := code_of(text)) is None:
        return None
    command = f"lattice-mpi import-input FILE{' --extents T,X,Y,Z' * (code == OPENQCD)}"
    return f"is an input file of {code}; `{command} --write run.toml` makes a run file of it"
