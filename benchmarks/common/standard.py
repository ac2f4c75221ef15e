"""The points at which speed is measured, and what the timing scripts share."""

import argparse
from pathlib import Path

from lattice_mpi.settings.tables import changed, from_dict
from lattice_mpi.storage.reader import read_run
from lattice_mpi.workflows.production.run import generate

OUTER_STEPS = 5
THEORIES = {
    "SU(2)": ("SU2", {"beta": 2.2, "mass": -0.72, "mu": [0.3]}),
    "SU(2) light": ("SU2", {"beta": 2.2, "mass": -0.75, "mu": [0.3]}),
    "SU(3)": ("SU3", {"beta": 5.6, "mass": -0.6, "mu": [0.3]}),
    "adjoint": ("SU2", {"beta": 2.25, "mass": -0.9, "mu": [0.4], "representation": "adjoint"}),
}


def parser_for(docstring):
    parser = argparse.ArgumentParser(
        description=docstring, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    add = parser.add_argument
    add("folder", type=Path, help="keeps the thermalised fields that the script makes")
    add("--field", type=Path, help="use this thermalised 8⁴ field instead")
    add("--rounds", type=int, default=3, help="repeats of each timing; the median counts")
    add(
        "--outer-steps",
        type=int,
        default=OUTER_STEPS,
        help="fewer than 5 shorten the trajectories, at the same step sizes",
    )
    return parser


def point(length, theory="SU(2)", outer_steps=OUTER_STEPS):
    group, action = THEORIES[theory]
    return from_dict(
        {
            "lattice": {"extents": [length] * 4, "group": group},
            "action": action,
            "integrator": {"tau": outer_steps / OUTER_STEPS, "steps": [outer_steps, 3, 10]},
        }
    )


def thermalised_point(arguments, length, theory="SU(2)"):
    """The point with a thermalised start: of its own size up to 8⁴, and an 8⁴ repeated above."""
    field = arguments.field if length >= 8 else None
    field = field or _thermalised_field(arguments.folder, min(length, 8), theory)
    return changed(
        point(length, theory, arguments.outer_steps), {"run.start": str(field.resolve())}
    )


def _thermalised_field(folder, length, theory):
    name = "".join(filter(str.isalnum, theory.lower()))
    output = folder.resolve() / f"{name}-{length}"
    run = {"run.trajectories": 60, "run.thermalise": 60, "run.output": str(output)}
    generate(changed(point(length, theory), run | {"integrator.steps": [6, 1, 2]}))
    return read_run(output).checkpoint


def size_label(length, outer_steps=OUTER_STEPS):
    shortened = "" if outer_steps == OUTER_STEPS else f", τ = {outer_steps / OUTER_STEPS:g}"
    return f"{length}⁴{shortened}"
