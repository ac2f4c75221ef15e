"""One run on two hosts: network namespaces with their own host names, joined by a cable."""

from contextlib import ExitStack

import pytest

from benchmarks.common.hosts import ADDRESSES, OVER_TCP, connect, device, on_both
from benchmarks.kills import outcome
from lattice_mpi.parallel.launcher import launcher_environment
from tests.cluster.machine import call, network_namespace, require
from tests.support import cli, write_run_file
from tests.workflows.jobs import COMMAND


@pytest.fixture
def hosts():
    require("unshare", "hostname", packages="util-linux hostname")
    with ExitStack() as stack:
        names = [stack.enter_context(network_namespace()) for _ in ADDRESSES]
        connect(names)
        yield names


@pytest.mark.mpi
@pytest.mark.slow
@pytest.mark.parametrize("each", [1, 2])  # with two, a rank has neighbours of both kinds
def test_a_run_over_tcp_is_the_run_on_one_host(tmp_path, hosts, each):
    keys = {"lattice.ranks": [2, each, 1, 1]}
    apart, together = (write_run_file(tmp_path / name, keys) for name in ("apart", "together"))
    command = on_both(hosts, tmp_path, [*COMMAND, "run", apart], each)
    call(*command, env=launcher_environment() | OVER_TCP)

    cli("run", together, ranks=2 * each)
    assert outcome(tmp_path / "apart/out") == outcome(tmp_path / "together/out")
    # The halos crossed the cable; starting up takes far less.
    assert all(device(host)["stats64"]["tx"]["bytes"] > 1e6 for host in hosts)
