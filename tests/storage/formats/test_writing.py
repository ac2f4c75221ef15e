import re

import numpy as np
import pytest

from lattice_mpi import InputError, LatticeError, convert, info, load_field
from tests.reference import gauge
from tests.storage.formats.samples import EXTENTS, WRITERS, links, nersc
from tests.support import cli, on_ranks, python_on_ranks, shared

pytestmark = pytest.mark.filterwarnings("ignore:.*to verify:UserWarning")

FORMATS = (*WRITERS, "hdf5")
CASES = [(name, n) for name in FORMATS for n in (2, 3, 4) if name != "openqcd" or n == 3]


@pytest.fixture
def source(tmp_path):
    (tmp_path / "source").write_bytes(nersc(links(2), SEQUENCE_NUMBER=42))
    return tmp_path / "source"


@pytest.mark.parametrize(("name", "colours"), CASES)
def test_a_round_trip_keeps_every_link(tmp_path, source, name, colours):
    field = links(colours)
    source.write_bytes(nersc(field))
    assert convert(source, tmp_path / "out", name)["format"] == name
    assert np.array_equal(load_field(tmp_path / "out"), field)
    summary = info(tmp_path / "out")
    assert (summary["format"], summary["group"]) == (name, f"SU{colours}")
    assert summary["extents"] == list(EXTENTS)
    assert summary["plaquette"] == pytest.approx(gauge.plaquette(field), abs=1e-14)
    if name in WRITERS:
        written, expected = (tmp_path / "out").read_bytes(), WRITERS[name](field)
        assert links_in(expected, name) in written
        for digits in re.findall(rb"(?:CHECKSUM= |<sum[ab]>)([0-9a-f]+)", expected):
            assert digits in written


def links_in(content, name):
    if name == "ildg":
        return content.partition(b"ildg-binary-data")[2][112:].rpartition(b"\x45\x67\x89\xab")[0]
    return content.partition(b"END_HEADER")[2] if name == "nersc" else content[28:]


@pytest.mark.parametrize("suffix", ["nersc", "lime", "h5"])
def test_the_suffix_names_the_format_and_the_trajectory_is_kept(tmp_path, source, suffix):
    convert(source, tmp_path / f"out.{suffix}")
    assert info(tmp_path / f"out.{suffix}")["trajectory"] == 42


def test_nothing_is_overwritten_unasked_or_left_half_written(tmp_path, source):
    target = tmp_path / "out"
    target.write_text("mine")
    assert "--overwrite" in cli("convert", source, target, "--format", "ildg", status=2).stderr
    with pytest.raises(InputError, match="only SU3"):
        convert(source, target, "openqcd", overwrite=True)
    with pytest.raises(InputError, match="--format"):
        convert(source, target, overwrite=True)
    limited = (
        "import resource, sys; from lattice_mpi.cli.main import main; from mpi4py import MPI;"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (9999, 9999)); sys.exit(main(sys.argv[1:]))"
    )
    done = python_on_ranks(
        1, "-c", limited, "convert", source, target, "--format=ildg", "--overwrite"
    )
    assert done.returncode == 1
    assert "cannot write" in done.stderr
    assert sorted(tmp_path.iterdir()) == [target, source]
    assert target.read_text() == "mine"
    cli("convert", source, source, "--format", "HiRep", "--overwrite")
    assert np.array_equal(load_field(source), links(2))


def blocks_on_each_grid(folder):
    """Write and read on grids cut along each direction; repeat fields that no grid divides."""
    from lattice_mpi.parallel.grid import ProcessGrid
    from lattice_mpi.storage.formats import read_links, write_links

    field, compared = links(3, (4, 8, 4, 12)), 0
    for axis, shape in enumerate([(2, 1, 1, 1), (1, 2, 1, 1), (1, 1, 2, 1), (1, 1, 1, 2)]):
        grid = ProcessGrid(field.shape[:4], shape)
        copies = tuple(3 if other == axis else 1 for other in range(4))
        larger = ProcessGrid(tuple(np.multiply(grid.extents, copies).tolist()), shape)
        for name in FORMATS:
            path = folder / f"{name}: {axis}"
            write_links(path, field[grid.slices], grid, name)
            assert np.array_equal(read_links(path, grid, 3), field[grid.slices])
            repeated = np.tile(field, (*copies, 1, 1, 1))[larger.slices]
            assert np.array_equal(read_links(path, larger, 3), repeated)
            compared += 1
    with pytest.raises(InputError, match=r"SU3, but lattice\.group is SU2"):
        read_links(path, grid, 2)
    with pytest.raises(InputError, match="or a multiple"):
        read_links(path, ProcessGrid((4, 8, 4, 16)), 3)
    with pytest.raises(LatticeError, match="not special unitary"):
        write_links(folder / "never", field[grid.slices] * (1 + grid.comm.rank), grid, "nersc")
    return compared


@pytest.mark.mpi
def test_two_ranks_write_what_one_reads(tmp_path):
    assert on_ranks(2, blocks_on_each_grid, tmp_path) == [20, 20]
    assert len(list(tmp_path.iterdir())) == 20
    for path in tmp_path.iterdir():
        assert np.array_equal(load_field(path), links(3, (4, 8, 4, 12)))


def on_three_ranks(folder):
    from lattice_mpi.parallel.grid import ProcessGrid
    from lattice_mpi.storage.formats import read_links

    # The middle rank's block wraps around the small field, and does not hold all of it.
    grid = ProcessGrid((12, 2, 6, 16), (3, 1, 1, 1))
    small = links(3, (6, 2, 6, 8))
    for name in WRITERS:
        block = read_links(folder / name, grid, 3)
        assert np.array_equal(block, np.tile(small, (2, 1, 1, 2, 1, 1, 1))[grid.slices])
    # Only two ranks can share these odd extents, and the third must hear how it went.
    with pytest.raises(InputError, match="checksum"):
        info(folder / "damaged")
    return convert(folder / "odd", folder / "odd.ildg")["plaquette"]


@pytest.mark.mpi
def test_blocks_that_wrap_and_ranks_with_nothing_to_do(tmp_path):
    for name, writer in WRITERS.items():
        (tmp_path / name).write_bytes(writer(links(3, (6, 2, 6, 8))))
    odd = links(2, (2, 3, 5, 3))
    (tmp_path / "odd").write_bytes(nersc(odd))
    (tmp_path / "damaged").write_bytes(nersc(odd, CHECKSUM=1))
    assert on_ranks(3, on_three_ranks, tmp_path) == [pytest.approx(gauge.plaquette(odd))] * 3
    assert np.array_equal(load_field(tmp_path / "odd.ildg"), odd)


def listed_plaquettes():
    """The name, extents and plaquette of each field in the table of files/README.md."""
    folder = shared("files")
    rows = re.findall(r"^\| (`.*`) \|.*\| (0\.\d{12}) \|", (folder / "README.md").read_text(), re.M)
    return {
        path: float(plaquette)
        for names, plaquette in rows
        for name in re.findall("`(.*?)`", names)
        for path in folder.glob(name.replace("…", "*"))
    }


def plaquettes(paths):
    return [
        info(path, extents=(4, 4, 4, 4) if "latticeqcdjl" in path.name else None)["plaquette"]
        for path in paths
    ]


@pytest.mark.mpi
@pytest.mark.parametrize("ranks", [1, 2])
def test_real_files_give_their_listed_plaquettes(ranks):
    listed = listed_plaquettes()
    assert len(listed) == 10
    for found in on_ranks(ranks, plaquettes, list(listed)):
        assert found == pytest.approx(list(listed.values()), abs=1e-12)


@pytest.mark.mpi
def test_the_openqcd_example_converts_to_its_hirep_twin(tmp_path):
    done = cli("convert", shared("files/twin.openqcd"), tmp_path / "a.hirep", "--json", ranks=2)
    assert (done.json["format"], done.json["extents"]) == ("hirep", [8, 8, 8, 8])
    assert done.stderr.count("no checksum") == 1
    assert (tmp_path / "a.hirep").read_bytes()[28:] == shared("files/twin.hirep").read_bytes()[28:]
