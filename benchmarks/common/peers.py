"""Time other codes, through executables that the user has built.

HiRep: its `hmc`, built for the theory with UPDATE_EO and antiperiodic time. For SU(3) with clover
time is periodic, since HiRep aa1b077 otherwise spoils the links that it reads (see docs/hirep.md).

Grid's hop: a program that takes `--grid X.Y.Z.T --precision double|single --seconds S` and Grid's
own flags, repeats `WilsonFermion::DhopEO` for that long, and prints `hop_cpu_seconds` and the CPU
time of one call.

Grid's trajectory: a program with a pair of flavours and a rational term, on two levels of
`MinimumNorm2`. It takes the options that `grid_trajectory` lists, and prints
`trajectory_cpu_seconds` and `delta_h`, each with its value. The time covers the heatbath, the
integration and both actions. There are two such programs:

- Sp(4), two fundamental and three antisymmetric Wilson flavours, with even-odd preconditioning.
- SU(3), 2+1 flavours of `CompactWilsonCloverFermion`, without it. Grid's even-odd actions refuse a
  clover term.
"""

import math
import re
import resource
import subprocess
import tempfile
from pathlib import Path

from lattice_mpi.actions.rational import force_error
from lattice_mpi.hmc.schemes import MINIMUM_NORM_ALPHA
from lattice_mpi.interop.hirep.output import hirep_blocks
from lattice_mpi.parallel.grid import ProcessGrid
from lattice_mpi.parallel.launcher import launcher_environment
from lattice_mpi.settings.tables import changed
from lattice_mpi.storage.formats import read_links, write_links
from lattice_mpi.theory.rational import RationalOptions

FIELD = "startn0"  # HiRep takes the run's name and the trajectory from the file's name


def grid_hop_seconds(executable, extents, precision, seconds, flags=()):
    t, x, y, z = extents
    options = ["--grid", f"{x}.{y}.{z}.{t}", "--precision", precision, "--seconds", seconds]
    output, _ = call([executable, *options, "--threads", 1, *flags])
    return float(re.search(r"hop_cpu_seconds (\S+)", output)[1])


def force_poles(settings, ours):
    """The second species' range of Q² in one of our trajectories, and its force's poles."""
    low, high = ours["spectrum2_range_low"], ours["spectrum2_range_high"]
    error = force_error(settings.solver.tolerance, math.prod(settings.lattice.extents))
    (function,) = RationalOptions(error=error).factors(1, low, high)
    return low, high, len(function.poles)


def grid_trajectory(executable, settings, ours, precision, flags=()):
    """Seconds of one trajectory from `settings.run.start`, with "double" or "mixed" CG for pairs.

    `ours` is the record of one of our trajectories with these settings. Grid gets its spectral
    range, and as few poles as our force has, for its action too.
    """
    (pair, odd), integrator = settings.fermions, settings.integrator
    (low, high, poles), grid = force_poles(settings, ours), ProcessGrid(settings.lattice.extents)
    scale = odd.diagonal**2 if settings.action.even_odd else 1  # our Q² over Grid's
    t, x, y, z = settings.lattice.extents
    with tempfile.TemporaryDirectory() as folder:
        links = read_links(settings.run.start, grid, settings.lattice.gauge_group)
        write_links(Path(folder, FIELD), links, grid, "nersc")
        options = {
            "grid": f"{x}.{y}.{z}.{t}",
            "field": FIELD,
            "beta": settings.action.beta,
            "csw": pair.csw,
            "pair-mass": pair.mass,
            "odd-mass": odd.mass,
            "tau": integrator.tau,
            "steps": integrator.steps[0],
            "inner-steps": integrator.steps[1],
            "residual": settings.solver.tolerance**0.5,
            "precision": precision,
            "lowest": low / scale,
            "highest": high / scale,
            "poles": poles,
        }
        words = [word for key, value in options.items() for word in (f"--{key}", value)]
        output, _ = call([executable, *words, *flags], folder)
    return {
        "seconds": float(re.search(r"trajectory_cpu_seconds (\S+)", output)[1]),
        "delta_h": float(re.search(r"delta_h (\S+)", output)[1]),
    }


def hirep_trajectory(command, settings, history, shape=(1, 1, 1, 1), seed=1):
    """Seconds and MVMs of one trajectory from `settings.run.start`, with `mre_past = history`.

    On one rank the seconds are CPU time, less that of a run that only starts and stops. On
    several they are HiRep's own wall time.
    """
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)

        def run(trajectories):
            (folder / "in").write_text(_input(settings, history, shape, seed, trajectories))
            (folder / "out_0").unlink(missing_ok=True)
            _, cpu_seconds = call([*command, "-i", "in"], folder)
            return (folder / "out_0").read_text(), cpu_seconds

        grid = ProcessGrid(settings.lattice.extents)
        links = read_links(settings.run.start, grid, settings.lattice.gauge_group)
        write_links(folder / FIELD, links, grid, "hirep")
        log, idle_seconds = run(0)
        if _applies_boundary_twice(settings, log):
            links[-1, :, :, :, 0] *= -1
            write_links(folder / FIELD, links, grid, "hirep", overwrite=True)
        log, cpu_seconds = run(1)
    wall_seconds = float(re.search(r"generated in \[(\S+) sec", log)[1])
    return {
        "seconds": cpu_seconds - idle_seconds if max(shape) == 1 else wall_seconds,
        "mvm": int(re.search(r"MVM \(f;d\) = \d+ ; (\d+)", log)[1]),
        "delta_h": float(re.search(r"DeltaS = (\S+?)\]", log)[1]),
    }


def _applies_boundary_twice(settings, log):
    """HiRep aa1b077 does so to SU(2) matrices that it reads; a third sign restores our field."""
    theory = (settings.lattice.group, settings.action.representation)
    return theory == ("SU2", "fundamental") and "-DWITH_QUATERNIONS" not in log


def _input(settings, history, shape, seed, trajectories):
    keys = {"N_REP": 1, "rlx_level": 1, "rlx_seed": seed, "rlx_start": "new", "rlx_state": "rlx"}
    for axis, extent, ranks in zip("TXYZ", settings.lattice.extents, shape, strict=True):
        keys |= {f"GLB_{axis}": extent, f"NP_{axis}": ranks}
    keys |= {"log:default": 10, "log:inverter": -1, "log:forcestat": -1}
    keys |= {f"{measurement}:make": "false" for measurement in ("mes", "poly", "eva")}
    keys |= {"run name": "start", "gauge start": FIELD, "last conf": f"+{trajectories}"}
    keys |= {"save freq": 1, "meas freq": 1000, "conf dir": "."}
    own = {"solver.history": history, "integrator.alpha": MINIMUM_NORM_ALPHA}
    # HiRep gets the tolerance as it is stated, though some of our own solves go further.
    stated = rf"\1 = {settings.solver.tolerance}"
    blocks = re.split(r"(?=monomial \{)", hirep_blocks(changed(settings, own)))
    return lines(keys) + "".join(
        block if "type = rhmc" in block else re.sub(r"(mt_prec|force_prec) = \S+", stated, block)
        for block in blocks
    )


def lines(keys):
    return "".join(f"{key} = {value}\n" for key, value in keys.items())


def call(command, folder=None):
    """A command's output and CPU seconds."""

    def spent():
        usage = resource.getrusage(resource.RUSAGE_CHILDREN)
        return usage.ru_utime + usage.ru_stime

    before = spent()
    output = subprocess.check_output(
        list(map(str, command)), cwd=folder, env=launcher_environment(), text=True
    )
    return output, spent() - before
