"""A real one-node SLURM. It lives in a network namespace with nothing but loopback."""

import os
import secrets
import socket
import subprocess
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path

from lattice_mpi.parallel.launcher import launcher_environment
from tests.cluster.machine import call, network_namespace, require, wait_for

CONFIGURATION = """\
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmUser=root
AuthType=auth/munge
AuthInfo=socket={folder}/munge.socket,cred_expire=5
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MailProg=/bin/true
ReturnToService=2
MinJobAge=3600
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=sched_interval=1,batch_sched_delay=0,sched_min_interval=0
SlurmdParameters=config_overrides
NodeName={host} NodeAddr=127.0.0.1 CPUs=8
PartitionName=test Nodes=ALL Default=YES MaxTime=INFINITE State=UP
"""


class Slurm:
    def __init__(self, namespace, folder):
        self.inside = ["ip", "netns", "exec", namespace]
        outer = launcher_environment()
        self.environment = {k: v for k, v in outer.items() if not k.startswith(("SLURM", "SBATCH"))}
        self.environment["SLURM_CONF"] = str(folder / "slurm.conf")
        self.environment["OMPI_MCA_oob_tcp_if_include"] = "lo"  # or mpirun finds no network

    def call(self, *command, cwd=None):
        return call(*self.inside, *command, env=self.environment, cwd=cwd)

    def jobs(self):
        """Each job's state, by its name in squeue, finished jobs included."""
        lines = self.call("squeue", "--noheader", "--array", "--states=all", "--format=%i %T")
        return dict(map(str.split, lines.splitlines()))

    def is_idle(self):
        return not self.call("squeue", "--noheader").strip()

    def drain(self):
        """Wait until no job is left, and give the states in which they ended."""
        wait_for(self.is_idle, "the queue to empty", interval=0.3)
        return self.jobs()


@contextmanager
def running_slurm():
    require(
        "slurmctld", "slurmd", "sbatch", "munged", packages="slurmctld slurmd slurm-client munge"
    )
    with ExitStack() as stack:
        # pytest's own folders are too long for the name of a socket.
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="slurm-")))
        namespace = stack.enter_context(network_namespace())
        # The resolver gives no IPv4 answers on a host whose only address is 127.0.0.1.
        call("ip", "-n", namespace, "address", "add", "127.0.0.2/8", "dev", "lo")
        slurm = Slurm(namespace, folder)
        _configure(folder)

        def start(*command, until):
            log = folder / f"{command[0]}.log"
            with log.open("w") as stream:
                output = {"stdout": stream, "stderr": stream}
                daemon = subprocess.Popen(
                    [*slurm.inside, *command], env=slurm.environment, **output
                )
            stack.callback(_end, daemon)
            wait_for(lambda: daemon.poll() is not None or until(), command[0])
            assert daemon.poll() is None, log.read_text()

        munge = [f"--{name}-file={folder}/munge.{name}" for name in ("key", "pid", "seed")]
        munge += ["--foreground", "--force", f"--socket={folder}/munge.socket"]
        start("munged", *munge, until=(folder / "munge.socket").exists)
        start("slurmctld", "-D", until=lambda: slurm.call("ss", "-Hltn"))
        start("slurmd", "-D", until=lambda: "idle" in slurm.call("sinfo", "--format=%T"))
        try:
            yield slurm
        finally:
            slurm.call("scancel", "--partition=test")
            slurm.drain()


def _configure(folder):
    host = socket.gethostname().split(".")[0]
    (folder / "slurm.conf").write_text(CONFIGURATION.format(host=host, folder=folder))
    # No cgroup is used, but slurmd fails if it has to detect their version.
    (folder / "cgroup.conf").write_text("CgroupPlugin=cgroup/v1\n")
    (folder / "munge.key").write_bytes(secrets.token_bytes(128))
    os.chmod(folder / "munge.key", 0o600)
    for name in ("state", "spool"):
        (folder / name).mkdir()


def _end(daemon):
    daemon.terminate()
    try:
        daemon.wait(30)
    except subprocess.TimeoutExpired:
        daemon.kill()
        daemon.wait()
