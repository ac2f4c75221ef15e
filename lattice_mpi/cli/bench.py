"""Time the memory's bandwidth and each kernel, on a random field.

Run it with the ranks and threads of a job, to compare ways of filling a node. Figures are totals
over the ranks. A lattice that fits in the cache can pass 100% of the bandwidth limit.
"""

import argparse
from typing import Any

from lattice_mpi.cli import options
from lattice_mpi.settings.model import shown_extents


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--extents",
        type=options.extents,
        default=(16, 16, 16, 16),
        metavar="T,X,Y,Z",
        help="the whole lattice (default: 16,16,16,16)",
    )
    add("--group", default="SU2", help="as in a run file (default: SU2)")
    add("--representation", default="fundamental", help="as in a run file (default: fundamental)")
    add("--precision", choices=("double", "single"), help="time only this one")
    add("--seconds", type=float, default=0.5, help="for each kernel (default: 0.5)")
    add(
        "--widths",
        action="store_true",
        help="also try vectors of half the width; AVX-512 always does",
    )


def execute(arguments: argparse.Namespace) -> dict[str, Any]:
    from lattice_mpi.workflows.bench import bench

    names = ("group", "representation", "precision", "seconds", "threads", "widths")
    return bench(arguments.extents, **{name: getattr(arguments, name) for name in names})


def describe(result: dict[str, Any]) -> str:
    lines = [
        f"{result['group']} {result['representation']}, {shown_extents(result['extents'])}, "
        f"{result['ranks']} rank(s) of {result['threads']} thread(s), "
        f"{result['vector_bits']}-bit vectors",
        f"triad bandwidth {result['triad_gb_s']:.1f} GB/s",
        "",
        f"{'kernel':<17}{'precision':<10}{'ms':>10}{'Gflop/s':>10}{'GB/s':>9}{'of limit':>10}",
    ]
    for name, precisions in result["kernels"].items():
        lines += [
            f"{name.replace('_', ' '):<17}{precision:<10}{1e3 * rates['seconds']:>10.4g}"
            f"{rates['gflops']:>10.1f}{rates['gb_s']:>9.1f}{rates['fraction_of_limit']:>10.0%}"
            for precision, rates in precisions.items()
        ]
    if by_bits := result["mvm_seconds_by_bits"]:
        times = ", ".join(f"{1e3 * time:.4g} ms at {bits} bits" for bits, time in by_bits.items())
        best = result["best_vector_bits"]
        is_kept = best == result["vector_bits"]
        advice = "keep this width" if is_kept else f"export LATTICE_MPI_VECTOR_BITS={best}"
        lines += ["", f"an MVM takes {times}; {advice}"]
    return "\n".join(lines)
