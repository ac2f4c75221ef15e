"""What a long run costs beyond its trajectories. Linux only.

    python -m benchmarks production checkpoints --start FIELD   # their share of a 16⁴ run
    python -m benchmarks production memory                      # over 10,000 trajectories
    python -m benchmarks production peak                        # memory against its estimate
    python -m benchmarks production volume                      # status at 4⁴ and at 32⁴
    python -m benchmarks production status                      # on 100,000 trajectories

FIELD is a thermalised SU(2) field at β = 2.2 and mass -0.72, of 16⁴ or a lattice that divides it.
"""

import argparse
import json
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from lattice_mpi import read_settings
from lattice_mpi.hmc.memory import bytes_per_site
from lattice_mpi.storage.reader import read_run

COMMAND = [sys.executable, "-m", "lattice_mpi"]
STANDARD_POINT = """\
lattice.extents = [16, 16, 16, 16]
action = {beta = 2.2, mass = -0.72, mu = [0.3]}
integrator.steps = [5, 3, 10]
run = {output = "out", save_every = 0}
"""
TINY = """\
lattice.extents = [4, 4, 4, 4]
action = {beta = 2.2, mass = 0.5, mu = [0.3]}
integrator = {tau = 0.2, steps = [1, 1, 1]}
run = {output = "out", save_every = 0}
"""
# Heavy quarks on a cold field, so that the solves are short.
FOR_PEAKS = """\
action.beta = 2.2
integrator = {tau = 0.05, steps = [4, 1]}
run = {output = "out", start = "cold", reversibility_every = 1}
[[fermions]]
mass = 1.0
"""
THEORIES = {
    "two flavours, one Hasenbusch mass": "mu = 0.3",
    "the same, measured": "mu = 0.3\n[measure]\nevery = 1\nflow_time = 0.1",
    "2 + 1 clover flavours": "csw = 1\n[[fermions]]\nmass = 2.0\ncsw = 1\nflavours = 1",
}


def run_command(folder: Path, text: str, ranks: int, trajectories: int) -> list[str]:
    (folder / "run.toml").write_text(text)
    flags = ["-n", str(ranks), "--set", f"run.trajectories={trajectories}"]
    return [*COMMAND, "run", str(folder / "run.toml"), *flags]


def checkpoints(folder: Path, arguments: argparse.Namespace) -> None:
    command = run_command(folder, STANDARD_POINT, arguments.ranks, arguments.trajectories or 8)
    start = ["--set", f"run.start={arguments.start.resolve()}"]
    subprocess.run([*command, *start], check=True, stdout=sys.stderr)
    # The first row has no checkpoint before it, and may include compilation.
    columns = read_run(folder / "out").stretches[0].after(1).columns
    output, work = columns["seconds_output"], columns["seconds"]
    written = output[output > 0.01]
    print(f"a trajectory: {work.mean():.2f} s; a checkpoint: {written.mean():.3f} s")
    print(f"{len(written)} checkpoints in {len(work)} trajectories")
    print(f"their share of the run: {output.sum() / (output + work).sum():.2%}")


def memory(folder: Path, arguments: argparse.Namespace) -> None:
    total = arguments.trajectories or 10_000
    resident = []
    command = [*run_command(folder, TINY, 1, total), "--verbose"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as job:
        for _ in zip(range(total), job.stdout, strict=False):
            pages = int(Path(f"/proc/{job.pid}/statm").read_text().split()[1])
            resident.append(pages * os.sysconf("SC_PAGE_SIZE") / 1e6)
        job.communicate()
    if job.returncode:
        sys.exit(job.returncode)
    tenth = total // 10
    for end in range(tenth, total + 1, tenth):
        print(f"up to trajectory {end:6d}: at most {max(resident[end - tenth : end]):.1f} MB")


def usage(command: list[str]) -> tuple[float, float]:
    """A command's CPU seconds, and its peak of resident bytes."""
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as job:
        _, failure, used = os.wait4(job.pid, 0)
    if failure:
        sys.exit(f"{' '.join(command)} failed")
    return used.ru_utime + used.ru_stime, 1024 * used.ru_maxrss


def new_run(folder: Path, length: int, text: str, trajectories: int) -> list[str]:
    shutil.rmtree(folder / "out", ignore_errors=True)
    return run_command(folder, f"lattice.extents = {[length] * 4}\n{text}", 1, trajectories)


def peak(folder: Path, arguments: argparse.Namespace) -> None:
    """The growth from 8⁴ to 16⁴ leaves out Python itself. The first run only compiles."""
    for name, keys in THEORIES.items():
        _, small, large = (usage(new_run(folder, n, FOR_PEAKS + keys, 1))[1] for n in (8, 8, 16))
        estimate = bytes_per_site(read_settings(folder / "run.toml"))
        print(f"{name}: {(large - small) / (16**4 - 8**4):.0f} bytes a site, estimated {estimate}")


def volume(folder: Path, arguments: argparse.Namespace) -> None:
    text = "action.beta = 2.2\nintegrator.steps = [1]\nrun = {output = 'out', blocks_every = 1}"
    for length in (4, 32):
        usage(new_run(folder, length, text, 2))
        seconds, size = min(usage([*COMMAND, "status", str(folder / "out")]) for _ in range(3))
        stored = read_run(folder / "out").checkpoint.stat().st_size
        print(f"status on {stored / 1e6:.1f} MB: {seconds:.2f} CPU seconds, {size / 1e6:.0f} MB")


def status(folder: Path, arguments: argparse.Namespace) -> None:
    """Real trajectories would take minutes, so one real row is repeated, with noise."""
    import numpy as np

    from lattice_mpi.parallel.grid import ProcessGrid
    from lattice_mpi.storage.lock import locked
    from lattice_mpi.storage.writer import RunWriter

    total, output = arguments.trajectories or 100_000, folder / "out"
    # Without `env`, a child would inherit what MPI has set in this process.
    quiet = {"check": True, "stdout": subprocess.PIPE, "env": dict(os.environ)}
    subprocess.run(run_command(folder, TINY, 1, 1), **quiet)
    (stretch,) = read_run(output).stretches
    row = {name: column[0] for name, column in stretch.columns.items()}
    blocks = {force: stretch.blocks(force)[1][0] for force in stretch.settings.action.forces}
    noisy = [name for name in row if name.endswith(("delta_h", "plaquette", "end", "mean"))]
    settings, rng = read_settings(folder / "run.toml"), np.random.default_rng(1)
    with locked(output) as lock:
        writer = RunWriter(output, settings, ProcessGrid(settings.lattice.extents), lock)
        links = writer.resume()
        for number in range(2, total + 1):
            noise = {name: row[name] * rng.normal(1, 0.01) for name in noisy}
            writer.append(row | noise | {"trajectory": number}, blocks)
            if writer.needs_checkpoint or number == total:
                writer.checkpoint(links)
    seconds = []
    for _ in range(3):
        started = time.perf_counter()
        answer = subprocess.run([*COMMAND, "status", output, "--json"], **quiet)
        seconds.append(time.perf_counter() - started)
    files = [path for path in output.rglob("*") if path.is_file()]
    counted = json.loads(answer.stdout)["trajectories"]
    print(f"status on {counted} trajectories: {statistics.median(seconds):.2f} s")
    print(f"{len(files)} files, {sum(path.stat().st_size for path in files) / 1e6:.0f} MB")


def main() -> None:
    figures = {figure.__name__: figure for figure in (checkpoints, memory, peak, volume, status)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("figure", choices=figures)
    parser.add_argument("--trajectories", type=int)
    parser.add_argument("--ranks", type=int, default=1, help="for checkpoints")
    parser.add_argument("--start", type=Path, metavar="FIELD", help="for checkpoints")
    parser.add_argument("--folder", type=Path, help="work on this folder's file system")
    arguments = parser.parse_args()
    if arguments.figure == "checkpoints" and arguments.start is None:
        parser.error("checkpoints needs --start")
    with tempfile.TemporaryDirectory(dir=arguments.folder) as folder:
        figures[arguments.figure](Path(folder), arguments)
