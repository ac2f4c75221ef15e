"""What a run shows while it works: a bar on a terminal, one plain line a trajectory in a log."""

import sys
from collections.abc import Mapping
from typing import Any

from lattice_mpi.parallel.environment import terminal_columns

BRIEF_LINES = 4
_BAR = "{percentage:3.0f}%|{bar}| {n}/{total}, {remaining} left{postfix}"


class Progress:
    """Serial: rank 0 makes one with `shown` true, and the other ranks' stay silent.

    A `brief` log gets a line only for each quarter of the run.
    """

    def __init__(self, done: int, total: int, shown: bool, brief: bool = False) -> None:
        self._total = total
        self._shown = shown
        self._brief = brief
        self._new = self._accepted = 0
        self._bar: Any = None
        if shown and (columns := terminal_columns()):
            from tqdm import tqdm

            self._bar = tqdm(initial=done, total=total, ncols=columns, bar_format=_BAR, miniters=1)

    def update(self, row: Mapping[str, float], forced: bool) -> None:
        """Show a finished trajectory. `forced` says that it had no Metropolis step."""
        if not self._shown:
            return
        self._new += 1
        self._accepted += int(row["accepted"])
        number = int(row["trajectory"])
        state = f"plaquette {row['plaquette']:.5f}, accepted {self._accepted / self._new:.0%}"
        if self._bar is not None:
            self._bar.set_postfix_str(state, refresh=False)
            self._bar.update()
        elif not self._brief:
            print(_line(row, self._total, forced), flush=True)
        elif number * BRIEF_LINES // self._total > (number - 1) * BRIEF_LINES // self._total:
            print(f"  {number}/{self._total} trajectories, {state}", flush=True)

    def warn(self, message: str) -> None:
        """Show a warning, above the bar if there is one."""
        if self._shown:
            write = print if self._bar is None else self._bar.write
            write(f"warning: {message}", file=sys.stderr)

    def close(self) -> None:
        """Leave the terminal on a fresh line."""
        if self._bar is not None:
            self._bar.close()


def _line(row: Mapping[str, float], total: int, forced: bool) -> str:
    verdict = "rejected" if not row["accepted"] else "forced" if forced else "accepted"
    fallbacks = (
        f"  fallbacks to CG {row['solver_fallbacks']:.0f}" if row["solver_fallbacks"] else ""
    )
    return (
        f"trajectory {int(row['trajectory']):{len(str(total))}d}/{total}  {verdict:8}  "
        f"dH {row['delta_h']:+10.4g}  plaquette {row['plaquette']:.6f}  "
        f"mvm {row['mvm']:6.0f}  {row['seconds']:.3g} s{fallbacks}"
    )
