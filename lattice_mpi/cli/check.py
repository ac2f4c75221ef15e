"""Test the update that a run file describes, on the configuration run.start. Nothing is written.

It tests that the update is reversible, that each force is the derivative of its action, and that H
and the shadow Hamiltonian are conserved to the expected power of the step size. The exit status is
1 if any test fails.
"""

import argparse
from typing import Any

from lattice_mpi.cli.options import add_run_file


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_run_file(parser)


def describe(result: dict[str, Any]) -> str:
    lines = []
    for test in result["checks"]:
        lowest, highest, value = test["lowest"], test["highest"], test["value"]
        allowed = f"{lowest:g} to {highest:g}" if lowest else f"at most {highest:.2g}"
        measured = "not a number" if value is None else f"{value:.3g}"
        lines.append(
            f"{'pass' if test['passed'] else 'FAIL'}  {test['name']}: {measured} ({allowed})"
        )
    if result["passed"]:
        return "\n".join([*lines, "all checks passed"])
    advice = "if reversibility failed, lower solver.tolerance or take more steps"
    return "\n".join([*lines, f"some checks FAILED; {advice}"])


def exit_status(result: dict[str, Any]) -> int:
    return 0 if result["passed"] else 1
