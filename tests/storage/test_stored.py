"""Runs that earlier releases stored must keep opening. Add to `stored/`; never write it anew."""

import shutil
from pathlib import Path

import pytest

import lattice_mpi
from lattice_mpi.parallel.grid import ProcessGrid
from lattice_mpi.settings.tables import changed
from lattice_mpi.storage.formats import read_links
from lattice_mpi.storage.reader import read_run
from lattice_mpi.workflows.production.run import generate

pytestmark = pytest.mark.mpi

VERSION_1 = Path(__file__).with_name("stored") / "version-1"


def test_version_1_reads():
    run = read_run(VERSION_1)
    first, second = run.stretches
    assert (run.trajectories, run.thermalise, run.problems) == (6, 2, ())
    assert (first.settings.action.mu, second.settings.action.mu) == ((0.3,), (0.5,))
    assert second.columns["delta_h"].tolist() == [0.048986876928097445, -0.01838235171192082]
    assert first.blocks("F1")[1].sum() == pytest.approx(9.480694674669888)
    assert run.links_sha256 == "1caa4387b6f33282a1472dcf1848054aea3cd611f9759c70057bc2b03ad699b4"
    assert read_links(run.fields[5], ProcessGrid((4, 2, 2, 2)), 2).shape == (4, 2, 2, 2, 4, 2, 2)
    assert lattice_mpi.status(VERSION_1)["plaquette"]["value"] == pytest.approx(0.5786840670123555)


def test_version_1_resumes(tmp_path):

    folder = shutil.copytree(VERSION_1, tmp_path / "run")
    generate(changed(read_run(folder).settings, {"run.trajectories": 7}))
    stretches = read_run(folder).stretches
    assert [n for part in stretches for n in part.columns["trajectory"]] == list(range(1, 8))
