"""Test a run file's update on the field run.start, and give verdicts. Nothing is written.

The tests are reversibility, each force against its action, and the powers of the step size in ΔH
and in the shadow Hamiltonian's change. The exit status is 1 if any fails.
"""

import argparse
from typing import Any

from lattice_mpi.cli.options import add_run_file


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_run_file(parser)


def execute(arguments: argparse.Namespace) -> dict[str, Any]:
    from lattice_mpi.workflows.check import check

    return check(arguments.run_file, arguments.overrides, threads=arguments.threads)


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
