"""What only root can set up: small disks, and hosts in network namespaces of our own."""

import os
import secrets
import shutil
import subprocess
import time
from contextlib import contextmanager

import pytest


def require(*programs, packages):
    """Skip the test unless we are root and have these programs."""
    if os.geteuid() != 0:
        pytest.skip("needs root")
    if not all(map(shutil.which, programs)):
        pytest.skip(f"needs the system packages {packages}")


def call(*command, **options):
    words = list(map(str, command))
    done = subprocess.run(words, capture_output=True, text=True, timeout=300, **options)
    assert done.returncode == 0, f"{words}: {done.stdout}{done.stderr}"
    return done.stdout


def wait_for(condition, what, interval=0.05):
    deadline = time.monotonic() + 300
    while not condition():
        assert time.monotonic() < deadline, f"waited in vain for {what}"
        time.sleep(interval)


def _call_or_skip(*command):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True)
    if done.returncode:
        pytest.skip(f"this machine does not allow `{command[0]}`: {done.stderr.strip()}")


@contextmanager
def small_disk(parent, kilobytes):
    require("mount", packages="mount")
    disk = parent / "disk"
    disk.mkdir()
    _call_or_skip("mount", "-t", "tmpfs", "-o", f"size={kilobytes}k", "tmpfs", disk)
    try:
        yield disk
    finally:
        call("umount", "--lazy", disk)


@contextmanager
def network_namespace():
    """The name of a new namespace, with a loopback device and no other."""
    require("ip", packages="iproute2")
    name = f"lattice-{secrets.token_hex(4)}"
    _call_or_skip("ip", "netns", "add", name)
    try:
        call("ip", "-n", name, "link", "set", "lo", "up")
        yield name
    finally:
        call("ip", "netns", "delete", name)
