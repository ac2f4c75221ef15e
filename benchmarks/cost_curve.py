"""The README's picture: the cost that `tune` predicts from four runs, against the Hasenbusch mass.

python -m benchmarks cost_curve docs/figures/cost-curve.png
"""

import argparse
from pathlib import Path

import numpy as np
from PIL import Image

from lattice_mpi import tune
from lattice_mpi.report.plots import colour, new_axes
from lattice_mpi.tuning.paper import CREUTZ_LIMIT

SCAN = Path(__file__).parents[1] / "tests/data/scans/scan_8.csv"
MASSES = np.geomspace(0.1, 0.8, 13)  # the range of the scan
OUTER_STEPS = (4, 3, 2)  # the scan has the first
INNER_STEPS = {"m": 1, "k": 3}  # as in the scan


def tuned(**fixed):
    return tune([SCAN], cost="mvm", at=INNER_STEPS | fixed)


def costs(results):
    """Their values, and their errors."""
    return np.array([(result["cost"]["value"], result["cost"]["error"]) for result in results]).T


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("picture", type=Path, help="the PNG file to write")
    picture = parser.parse_args().picture
    figure, axes = new_axes(
        "Hasenbusch mass μ", "Dirac-operator applications\nfor an accepted trajectory", log="x"
    )
    figure.set_size_inches(6.4, 3.8)
    best = tuned()
    masses = [run["mu"][0] for run in best["runs"]]
    measured = costs(run["measured"] for run in best["runs"])
    label = f"measured, {OUTER_STEPS[0]} outer steps"
    shown = [axes.errorbar(masses, *measured, fmt="o", color="black", ms=5, label=label)]
    for index, steps in enumerate(OUTER_STEPS):
        curve = [tuned(mu=mu, n=steps) for mu in MASSES.tolist()]
        cost, error = costs(curve)
        sure = np.array([result["acceptance"]["value"] > CREUTZ_LIMIT for result in curve])
        label, line = f"predicted, {steps} outer steps", {"color": colour(index)}
        shown += axes.plot(MASSES[sure], cost[sure], label=label, **line)
        axes.plot(MASSES, cost, ":", **line)
        axes.fill_between(MASSES, cost - error, cost + error, sure, alpha=0.2, lw=0, **line)
    shown += axes.plot(best["mu"], costs([best])[0], "k*", ms=14, label="the tuner's choice")
    axes.set_ylim(0, 1.1 * measured[0].max())
    axes.set_xticks(masses)
    axes.legend(handles=shown, frameon=False, fontsize="small", loc="lower left", ncols=2)
    figure.savefig(picture, dpi=100)
    Image.open(picture).convert("RGB").quantize(64).save(picture, optimize=True)  # fewer bytes
    print(
        f"The optimum is mu {best['mu']} with steps {best['steps']}, at a cost of {best['cost']}."
    )
