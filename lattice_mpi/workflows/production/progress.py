"""What a run shows while it works: a bar on a terminal, and plain lines in a log."""

import sys
import time
from collections.abc import Mapping
from datetime import timedelta
from typing import Any

from lattice_mpi.parallel.environment import terminal_columns

PARTS = 4
LONGEST_SILENCE_SECONDS = 60.0
_BAR = "{percentage:3.0f}%|{bar}| {n}/{total}, {remaining} left{postfix}"


class Progress:
    """Serial: rank 0 makes one with `shown` true, and the other ranks' stay silent.

    A log gets a line for the job's first trajectory, for each of the run's `PARTS`, and after a
    long silence. A `stage` of a longer job gets only the last kind. `verbose` gives every
    trajectory's results instead, on a terminal too.
    """

    def __init__(
        self, done: int, total: int, shown: bool, verbose: bool = False, stage: bool = False
    ) -> None:
        self._total, self._shown, self._verbose, self._stage = total, shown, verbose, stage
        self._new = self._accepted = 0
        self._first_ended = self._last_line = time.monotonic()
        self._bar: Any = None
        if shown and not verbose and (columns := terminal_columns()):
            from tqdm import tqdm

            style = {"ncols": columns, "bar_format": _BAR, "leave": not stage}
            self._bar = tqdm(initial=done, total=total, miniters=1, **style)

    def update(self, row: Mapping[str, float], forced: bool) -> None:
        """Show a finished trajectory. `forced` says that it had no Metropolis step."""
        if not self._shown:
            return
        self._new += 1
        if self._new == 1:  # it may have compiled kernels, so it says nothing of the pace
            self._first_ended = time.monotonic()
        self._accepted += int(row["accepted"])
        number = int(row["trajectory"])
        title = f"trajectory {number:{len(str(self._total))}d}/{self._total}"
        state = f"plaquette {row['plaquette']:.5f}, accepted {self._accepted / self._new:.0%}"
        if self._verbose:
            print(f"{title}  {_results(row, forced)}", flush=True)
        elif self._bar is not None:
            self._bar.set_postfix_str(state, refresh=False)
            self._bar.update()
        elif self._line_is_due(number):
            self._log(number, f"{title}  {state}")

    def warn(self, message: str) -> None:
        """Show a warning, above the bar if there is one."""
        if self._shown:
            write = print if self._bar is None else self._bar.write
            write(f"warning: {message}", file=sys.stderr)

    def close(self) -> None:
        """Leave the terminal on a fresh line."""
        if self._bar is not None:
            self._bar.close()

    def _line_is_due(self, number: int) -> bool:
        ends_a_part = number * PARTS // self._total > (number - 1) * PARTS // self._total
        silence = time.monotonic() - self._last_line
        is_milestone = not self._stage and (self._new == 1 or ends_a_part)
        return is_milestone or silence >= LONGEST_SILENCE_SECONDS

    def _log(self, number: int, line: str) -> None:
        self._last_line = time.monotonic()
        if self._new > 1 and number < self._total:
            pace = (self._last_line - self._first_ended) / (self._new - 1)
            line += f", {timedelta(seconds=round(pace * (self._total - number)))} left"
        print(line, flush=True)


def _results(row: Mapping[str, float], forced: bool) -> str:
    verdict = "rejected" if not row["accepted"] else "forced" if forced else "accepted"
    results = (
        f"{verdict:8}  dH {row['delta_h']:+10.4g}  plaquette {row['plaquette']:.6f}  "
        f"mvm {row['mvm']:6.0f}  {row['seconds']:.3g} s"
    )
    if row["solver_fallbacks"]:
        results += (
            f"  {row['solver_fallbacks']:.0f} solves fell back on CG, "
            f"{row['mvm_abandoned']:.0f} MVMs wasted"
        )
    return results
