"""Time our trajectories in processes of their own."""

import json
import resource
import subprocess
import sys
import time

from lattice_mpi.parallel.environment import hold_blas_to_one_thread
from lattice_mpi.parallel.launcher import launcher_environment, mpi_command
from lattice_mpi.settings.tables import changed, from_dict, to_dict


def start(job, settings, ranks=1, threads=1, **arguments):
    """Start one of this module's jobs; `result` waits for it."""
    hold_blas_to_one_thread()
    request = json.dumps([job.__name__, to_dict(settings), {"threads": threads, **arguments}])
    command = [*(mpi_command(ranks) if ranks > 1 else []), sys.executable, "-m", __name__, request]
    return subprocess.Popen(command, env=launcher_environment(), stdout=subprocess.PIPE, text=True)


def result(process):
    output, _ = process.communicate()
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, process.args)
    return json.loads(output.splitlines()[-1])


def warm_simulation(settings, threads=1, comm=None):
    """A simulation on `run.start` that has loaded its kernels and touched its memory."""
    from lattice_mpi.hmc.simulation import Simulation
    from lattice_mpi.parallel.grid import ProcessGrid
    from lattice_mpi.storage.formats import run_links

    grid = ProcessGrid(settings.lattice.extents, comm=comm)
    links = run_links(settings.run.start, grid, settings)
    steps = [1] * len(settings.integrator.steps)
    brief = changed(settings, {"integrator.tau": 1e-6, "integrator.steps": steps})
    simulation = Simulation(brief, grid, threads)
    simulation.set_links(links)
    simulation.trajectory(1)
    simulation.retune(settings)
    simulation.set_links(links)
    return simulation


def timed_trajectory(simulation, number):
    """A trajectory's statistics and CPU time. The links are put back afterwards."""
    links, before = simulation.get_links(), time.process_time()
    record = simulation.trajectory(number)
    cpu_seconds = time.process_time() - before
    simulation.set_links(links)
    return record.row | record.extra | {"cpu_seconds": cpu_seconds}


def trajectories(settings, threads, numbers):
    simulation = warm_simulation(settings, threads)
    return [timed_trajectory(simulation, number) for number in numbers]


def whole_run(settings, threads):
    """`run` as a user has it: its peak memory, summed over ranks."""
    from mpi4py import MPI

    from lattice_mpi.workflows.production.run import generate

    generate(settings, threads)
    peak = 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return {"bytes": MPI.COMM_WORLD.allreduce(peak)}


if __name__ == "__main__":
    from mpi4py import MPI

    name, tables, keywords = json.loads(sys.argv[1])
    found = globals()[name](from_dict(tables), **keywords)
    if MPI.COMM_WORLD.rank == 0:
        print(json.dumps(found))
