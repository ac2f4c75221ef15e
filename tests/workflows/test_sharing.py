"""`convert` on a whole run. `benchmarks/qcdml.py` checks the metadata against the schema."""

import subprocess
from pathlib import Path
from xml.etree import ElementTree

import pytest

import lattice_mpi
from lattice_mpi import InputError, convert, load_field
from lattice_mpi.storage.formats import read_header
from tests.support import cli, write_run_file

RUN = {"run.trajectories": 3, "run.thermalise": 1, "run.save_every": 1}


@pytest.fixture
def folder(tmp_path):
    return lattice_mpi.run(write_run_file(tmp_path, RUN))["output"]


def text(path, tag):
    return ElementTree.parse(path).find(f".//{{*}}{tag}").text


def test_the_files_metadata_and_checksums_belong_together(folder, tmp_path):
    target, author = tmp_path / "shared", "Zoë <&> O'Neil"
    words = ["--collaboration", "Ours", "--project", "su2", "--author", author, "--json"]
    result = cli("convert", folder, target, *words, ranks=2).json
    subprocess.run(["sha256sum", "--check", result["checksums"]], cwd=target, check=True)
    assert "--institution" in result["warnings"][-1]
    assert float(text(target / "ensemble.xml", "kappa")) == pytest.approx(1 / 7)
    names = set()
    fields, files = sorted(folder.glob("fields/*"))[1:], sorted(target.glob("*.lime"))
    for field, path in zip(fields, files, strict=True):
        links, xml = load_field(field), path.with_suffix(".xml")
        assert (load_field(path) == links).all()
        # The ILDG's order: x runs fastest, and the directions are x, y, z, t.
        payload = links.transpose(0, 3, 2, 1, 4, 5, 6)[..., [1, 2, 3, 0], :, :].astype(">c16")
        crc = subprocess.run(["cksum"], input=payload.tobytes(), capture_output=True, check=True)
        assert text(xml, "crcCheckSum") == crc.stdout.split()[0].decode()
        assert float(text(xml, "avePlaquette")) == pytest.approx(
            lattice_mpi.info(field)["plaquette"]
        )
        assert text(xml, "markovChainURI") == text(target / "ensemble.xml", "markovChainURI")
        assert text(xml, "dataLFN").encode() in path.read_bytes()
        assert text(xml, "participant/{*}name") == author
        names.add(text(xml, "dataLFN"))
    assert len(names) == 2 and all(name.startswith("lfn://Ours/su2/") for name in names)
    loops = {"measure.flow_time": 0, "measure.mesons": False, "measure.eigenvalues": False}
    assert not any(
        "action" in x
        for x in lattice_mpi.measure(target / "action.toml", [path], loops)["warnings"]
    )


def test_a_configuration_carries_its_reweighting_factor(tmp_path):
    keys = {"fermions.1.reweighting": {"mu": 0.1}}
    folder = lattice_mpi.run(write_run_file(tmp_path, RUN), keys)["output"]
    path = Path(convert(folder, tmp_path / "shared")["files"][-1])
    last = ElementTree.parse(path.with_suffix(".xml")).findall(".//{*}parameter")[-1]
    assert last.findtext("{*}name") == "logReweightingFactor"
    stamp = read_header(max(folder.glob("fields/*")), None).stamp
    assert float(last.findtext("{*}value")) == stamp.factor.logarithm != 0


def test_it_resumes_takes_replicas_and_keeps_other_ensembles_out(folder, tmp_path):
    target = tmp_path / "shared"
    convert(folder, target)
    lattice_mpi.run(folder, {"run.trajectories": 4})
    assert convert(folder, target)["new_files"] == 1
    replica = lattice_mpi.branch(folder, tmp_path / "replica")["output"]
    assert convert(replica, target)["new_files"] == 4
    assert len({text(path, "dataLFN") for path in target.glob("r*.xml")}) == 7
    with pytest.raises(InputError, match="--collaboration"):
        convert(folder, target, collaboration="Theirs")
    other = lattice_mpi.run(write_run_file(tmp_path / "other", RUN | {"action.beta": 2.0}))
    with pytest.raises(InputError, match="another ensemble"):
        convert(other["output"], target)


def test_a_run_without_fields_and_a_bad_name_are_refused(folder, tmp_path):
    with pytest.raises(InputError, match="--project"):
        convert(folder, tmp_path / "shared", project="a/b")
    empty = lattice_mpi.run(write_run_file(tmp_path / "none", {"run.save_every": 0}))["output"]
    with pytest.raises(InputError, match=r"run\.save_every"):
        convert(empty, tmp_path / "shared")
    assert not (tmp_path / "shared").exists()
