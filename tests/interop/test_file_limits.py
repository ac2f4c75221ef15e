"""Files that are too large for `tune`, and damaged probes."""

import gzip
import json
import re
import resource
import tracemalloc

import pytest

from lattice_mpi import InputError
from lattice_mpi.interop.grid import lines, log
from lattice_mpi.interop.sources import load_chains
from tests.interop.grid.logs import PROBE, text_of
from tests.support import data, finish, start_cli

GIGABYTE = 1 << 30
LOG = text_of("omelyan").encode()
HEADER, ROW = data("scans/scan_8.csv").read_text().splitlines(keepends=True)[:2]


def zeros(path, size, start=b""):
    with path.open("wb") as file:
        file.write(start)
        file.truncate(size)
    return path


def test_a_gigabyte_of_zeros_is_refused_under_a_cap_on_memory(tmp_path):
    def cap():
        resource.setrlimit(resource.RLIMIT_AS, (GIGABYTE, GIGABYTE))

    done = finish(start_cli("tune", zeros(tmp_path / "zeros", GIGABYTE), preexec_fn=cap))
    assert done.returncode == 2, done.stderr
    assert "zeros: is larger than the limit of 64 MB" in done.stderr


@pytest.mark.parametrize(
    ("name", "start", "limit"),
    [("probe.json", b"", "16384 kB; .* probe again"), ("hmc.log", LOG, "1 GB for a log")],
    ids=["probe", "log"],
)
def test_a_large_file_is_refused_without_being_held(tmp_path, name, start, limit):
    path = zeros(tmp_path / name, 2 * GIGABYTE, start)
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=f"{name}: is larger than the limit of {limit}"):
            load_chains([path], 0, [])
        assert tracemalloc.get_traced_memory()[1] < 30e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    ("text", "limit"),
    [
        ("1," * 10**5, "line 1 is longer than the limit of 65,536 characters"),
        (HEADER + "\n" * 120_000, "120,001 lines of 36 columns exceed the limit of 4,000,000"),
        (
            HEADER + "".join(ROW.replace(",0.1,", f",{mu},") for mu in range(1, 1002)),
            "1,001 different settings",
        ),
    ],
    ids=["line", "cells", "settings"],
)
def test_a_csv_file_has_limits(tmp_path, text, limit):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(InputError, match=limit):
        load_chains([tmp_path / "a.csv"], 0, [])


def test_a_log_is_limited_by_what_it_unpacks_to(tmp_path, monkeypatch):
    path = tmp_path / "hmc.gz"
    path.write_bytes(gzip.compress(LOG, compresslevel=1))
    monkeypatch.setattr(lines, "MAX_BYTES", len(LOG))
    monkeypatch.setattr(log, "MAX_TRAJECTORIES", 5)
    with pytest.raises(InputError, match="more than the limit of 5 trajectories"):
        log.read_jobs(path, [])
    monkeypatch.setattr(lines, "MAX_BYTES", len(LOG) - 1)
    with pytest.raises(InputError, match="larger than the limit"):
        log.read_jobs(path, [])


def with_first_sample(**changes):
    content = json.loads(PROBE.read_text())
    content["samples"][0] |= changes
    return json.dumps(content)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (PROBE.read_text()[:5000], "is cut short or damaged"),
        (PROBE.read_text()[:5000] + "\0" * 9, "is not a text file"),
        ("[" * 10**5, "is cut short or damaged"),
        ('{"mu": [0.3]}', "holds no probe"),
        ("[]", "holds no probe"),
        (with_first_sample(mu=[0]), "is damaged"),
        (with_first_sample(forces={}), "is damaged"),
        (with_first_sample(gaps={"gap": "small"}), "is damaged"),
        (PROBE.read_text().replace('"mean":5.', '"mean":-5.'), "is damaged"),
    ],
    ids=["cut", "zeros", "deep", "result", "list", "mu", "forces", "gap", "negative"],
)
def test_a_damaged_probe_is_named_with_the_cure(tmp_path, text, cause):
    path = tmp_path / "probe.json"
    path.write_text(text)
    with pytest.raises(InputError, match=rf"^{re.escape(str(path))}: {cause}.*or probe again$"):
        load_chains([path], 0, [])


def test_a_fault_in_a_probes_settings_names_the_file(tmp_path):
    (tmp_path / "probe.json").write_text(PROBE.read_text().replace('"beta":2.2,', ""))
    with pytest.raises(InputError, match=r"probe\.json: action\.beta"):
        load_chains([tmp_path / "probe.json"], 0, [])
