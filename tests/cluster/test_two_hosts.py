"""One run on two hosts: network namespaces with their own host names, joined by a cable."""

import json
import shlex
from contextlib import ExitStack

import pytest

from benchmarks.kills import outcome
from lattice_mpi.parallel.launcher import find_launcher, launcher_environment, mpi_vendor
from tests.cluster.machine import call, network_namespace, require, wait_for
from tests.support import cli, write_run_file
from tests.workflows.jobs import COMMAND

ADDRESSES = ("10.0.0.1", "10.0.0.2")
# Stands in for ssh: LOGIN [OPTION...] ADDRESS COMMAND...
LOGIN = """\
#!/bin/sh
while [ "${{1#-}}" != "$1" ]; do shift; done
case $1 in {cases} *) exit 255 ;; esac
shift
exec ip netns exec "$host" unshare --uts sh -c "hostname $host; $*"
"""
OVER_TCP = {
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_btl": "tcp,self",
    "OMPI_MCA_plm_rsh_no_tree_spawn": "1",
    "FI_PROVIDER": "tcp",
    "UCX_TLS": "tcp,self",
}


@pytest.fixture
def hosts():
    require("unshare", "hostname", packages="util-linux hostname")
    with ExitStack() as stack:
        first, second = names = [stack.enter_context(network_namespace()) for _ in ADDRESSES]
        call(
            "ip",
            "-n",
            first,
            "link",
            "add",
            "eth0",
            "type",
            "veth",
            "peer",
            "eth0",
            "netns",
            second,
        )
        for name, address in zip(names, ADDRESSES, strict=True):
            call("ip", "-n", name, "address", "add", f"{address}/24", "dev", "eth0")
            call("ip", "-n", name, "link", "set", "eth0", "up")
        # The carrier comes a moment later, and MPI passes over a device without one.
        wait_for(lambda: all(device(name)["operstate"] == "UP" for name in names), "the cable")
        yield names


def device(host):
    (link,) = json.loads(call("ip", "-n", host, "-json", "-stats", "link", "show", "eth0"))
    return link


@pytest.mark.mpi
@pytest.mark.slow
def test_a_run_over_tcp_is_the_run_on_one_host(tmp_path, hosts):
    login = tmp_path / "login"
    cases = [f"{address}) host={name} ;;" for address, name in zip(ADDRESSES, hosts, strict=True)]
    login.write_text(LOGIN.format(cases=" ".join(cases)))
    login.chmod(0o755)
    if mpi_vendor()[0] == "Open MPI":
        options = ["--mca", "plm_rsh_agent", login, "--host", ",".join(ADDRESSES)]
    else:
        options = ["-launcher", "ssh", "-launcher-exec", login, "-iface", "eth0"]
        options += ["-hosts", ",".join(ADDRESSES)]
    apart, together = (write_run_file(tmp_path / name) for name in ("apart", "together"))
    command = shlex.join(map(str, [find_launcher(), *options, "-n", 2, *COMMAND, "run", apart]))
    call(login, ADDRESSES[0], command, env=launcher_environment() | OVER_TCP)

    cli("run", together, ranks=2)
    assert outcome(tmp_path / "apart/out") == outcome(tmp_path / "together/out")
    # The halos crossed the cable; starting up takes far less.
    assert all(device(host)["stats64"]["tx"]["bytes"] > 1e6 for host in hosts)
