"""Two hosts on one machine: network namespaces with their own names, and a cable. Needs root."""

import json
import shlex
import subprocess
import time

from lattice_mpi.parallel.launcher import find_launcher, mpi_vendor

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
    "OMPI_MCA_hwloc_base_binding_policy": "none",  # or both hosts would take the first core
    "FI_PROVIDER": "tcp",
    "UCX_TLS": "tcp,self",
}


def ip(*words):
    return subprocess.check_output(["ip", *map(str, words)], text=True, timeout=60)


def device(host):
    (link,) = json.loads(ip("-n", host, "-json", "-stats", "link", "show", "eth0"))
    return link


def connect(hosts):
    """Join two namespaces."""
    first, second = hosts
    ip("-n", first, "link", "add", "eth0", "type", "veth", "peer", "eth0", "netns", second)
    for name, address in zip(hosts, ADDRESSES, strict=True):
        ip("-n", name, "address", "add", f"{address}/24", "dev", "eth0")
        ip("-n", name, "link", "set", "eth0", "mtu", 9000, "up")
    # The carrier comes a moment later, and MPI passes over a device without one.
    deadline = time.monotonic() + 60
    while not all(device(name)["operstate"] == "UP" for name in hosts):
        if time.monotonic() > deadline:
            raise TimeoutError("the cable did not come up")
        time.sleep(0.05)


def limit(hosts, bytes_a_second):
    """In each direction. The bucket is smaller than a halo, which would else pass at once."""
    for name in hosts:
        rate = "rate", f"{bytes_a_second:.0f}bps", "burst", "16kb", "limit", "16mb"
        ip("netns", "exec", name, "tc", "qdisc", "add", "dev", "eth0", "root", "tbf", *rate)


def on_both(hosts, folder, command, each=1):
    """The command line that runs `command` with `each` ranks on a host. It needs `OVER_TCP`."""
    login = folder / "login"
    cases = [f"{address}) host={name} ;;" for address, name in zip(ADDRESSES, hosts, strict=True)]
    login.write_text(LOGIN.format(cases=" ".join(cases)))
    login.chmod(0o755)
    slots = ",".join(f"{address}:{each}" for address in ADDRESSES)
    if mpi_vendor()[0] == "Open MPI":
        options = ["--mca", "plm_rsh_agent", login, "--host", slots]
    else:
        options = ["-launcher", "ssh", "-launcher-exec", login, "-iface", "eth0"]
        options += ["-hosts", slots]
    words = [find_launcher(), *options, "-n", 2 * each, *command]
    return [str(login), ADDRESSES[0], shlex.join(map(str, words))]
