"""Sp(N) and SO(N) fields: written, recognised, and kept apart from SU(N)."""

import numpy as np
import pytest

from lattice_mpi import InputError, LatticeError, convert, info, load_field
from lattice_mpi.parallel.grid import ProcessGrid
from lattice_mpi.storage.formats import read_header, read_links, write_links
from lattice_mpi.storage.links import unitarity_error
from lattice_mpi.theory.groups import Group
from tests.storage.formats.samples import hirep, ildg, links, nersc
from tests.storage.test_links import elements
from tests.support import cli, on_ranks

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

EXTENTS = (4, 2, 2, 6)
FORMATS = ("hdf5", "nersc", "ildg", "hirep")
SP4, SO4, SU4 = Group(4, "Sp"), Group(4, "SO"), Group(4)
COLD = np.broadcast_to(np.eye(4, dtype=complex), (*EXTENTS, 4, 4, 4)).copy()


def field_of(group):
    """Links that have the group's form to the last bit."""
    matrices = elements(group.generators, count=4 * np.prod(EXTENTS))
    rows = matrices[:, : group.link.rows]
    whole = group.link.whole(rows.real + 0j if group.link.real else rows)
    return whole.reshape(*EXTENTS, 4, group.colours, group.colours)


@pytest.mark.parametrize("name", ["Sp4", "Sp6", "Sp8", "SO3", "SO4", "SO7"])
def test_an_unlabelled_field_is_recognised_and_keeps_its_group_in_every_format(tmp_path, name):
    group = Group.named(name)
    field = field_of(group)
    for writer in (hirep, ildg, nersc):  # whole matrices labelled SU(N), as Grid writes them
        (tmp_path / "source").write_bytes(writer(field))
        assert info(tmp_path / "source")["group"] == name
    for format in FORMATS:
        convert(tmp_path / "source", tmp_path / format, format)
        assert read_header(tmp_path / format).group == group
        assert np.array_equal(load_field(tmp_path / format), field)
    # HiRep keeps the upper rows of Sp(N), and real numbers for SO(N).
    stored = field.real if group.family == "SO" else field[..., : group.colours // 2, :].view(float)
    assert (tmp_path / "hirep").read_bytes()[28:] == stored.astype(">f8").tobytes()
    assert f"<field>{name.lower()}gauge<".encode() in (tmp_path / "ildg").read_bytes()
    size = group.colours
    assert f"= 4D_SU{size}_GAUGE_{size}x{size}\n".encode() in (tmp_path / "nersc").read_bytes()


@pytest.mark.parametrize("name", ["Sp6", "SO5"])
def test_single_precision_links_return_to_their_own_group(tmp_path, name):
    group = Group.named(name)
    (tmp_path / "field").write_bytes(nersc(field_of(group), ">f4"))
    read = load_field(tmp_path / "field")
    assert unitarity_error(read, group) < 1e-14
    assert np.abs(read - field_of(group)).max() < 1e-6


def test_openqcd_refuses_so3(tmp_path):
    (tmp_path / "source").write_bytes(nersc(field_of(Group(3, "SO"))))
    with pytest.raises(InputError, match="only SU3 fields, and this is SO3"):
        convert(tmp_path / "source", tmp_path / "out", "openqcd")
    assert not (tmp_path / "out").exists()


def starts(folder):
    grid = ProcessGrid(EXTENTS)
    abelian = COLD * np.exp(1j * np.array([0.1, 0.3, -0.1, -0.3]))
    # Only the later time slices, which are the second rank's, are outside Sp(4).
    mixed = np.concatenate([field_of(SP4)[:2], links(4, EXTENTS)[2:]])
    fields = {"cold": COLD, "abelian": abelian, "sp4": field_of(SP4), "mixed": mixed}
    for name, field in fields.items() if grid.comm.rank == 0 else ():
        (folder / name).write_bytes(nersc(field))
    grid.comm.Barrier()
    for format in FORMATS:
        fields[format] = COLD
        write_links(folder / format, COLD[grid.slices], grid, format, group=SP4)
    with pytest.raises(LatticeError, match="not in SO4"):
        write_links(folder / "never", field_of(SP4)[grid.slices], grid, "hirep", group=SO4)
    outcomes = {}
    for name, field in fields.items():
        outcomes[name] = [info(folder / name)["group"]]
        for group in (SU4, SP4, SO4):
            try:
                assert np.array_equal(read_links(folder / name, grid, group), field[grid.slices])
                outcomes[name].append(group.name)
            except InputError as error:
                expected = f"it is {outcomes[name][0]}, but lattice.group is {group.name}"
                outcomes[name] += [] if expected in str(error) else [str(error)]
    return {name: (first, *accepted) for name, (first, *accepted) in outcomes.items()}


@pytest.mark.parametrize("ranks", [1, pytest.param(2, marks=pytest.mark.mpi)])
def test_a_run_starts_from_any_field_that_is_not_evidently_of_another_group(tmp_path, ranks):
    # What `info` calls the field, then the groups whose runs take it.
    expected = {
        "cold": ("SU4", "SU4", "Sp4", "SO4"),
        "abelian": ("SU4", "SU4", "Sp4"),
        "sp4": ("Sp4", "Sp4"),
        "mixed": ("SU4", "SU4"),
    } | dict.fromkeys(FORMATS, ("Sp4", "Sp4"))
    found = [starts(tmp_path)] if ranks == 1 else on_ranks(ranks, starts, tmp_path)
    assert found == [expected] * ranks


def test_a_field_can_be_relabelled_as_any_group_that_holds_it(tmp_path):
    source = tmp_path / "source"
    source.write_bytes(nersc(field_of(SP4)))
    assert cli("convert", source, tmp_path / "a.h5", "--group=SU4", "--json").json["group"] == "SU4"
    assert info(tmp_path / "a.h5")["group"] == "SU4"
    assert info(tmp_path / "a.h5", group="sp(4)")["group"] == "Sp4"
    for group, message in [("SO4", "not real"), ("SU3", "4x4 matrices"), ("G2", "--group G2")]:
        with pytest.raises(InputError, match=message):
            info(source, group=group)


@pytest.mark.parametrize("format", ["hdf5", "nersc", "ildg"])
def test_the_seeds_and_the_trajectory_survive_conversions(tmp_path, format):
    seeds = (1, 2**63 - 1, 0)
    write_links(tmp_path / "a", COLD, ProcessGrid(EXTENTS), "nersc", 12, seeds=seeds)
    convert(tmp_path / "a", tmp_path / "b", format)
    header = read_header(tmp_path / "b")
    assert (header.seeds, header.trajectory) == (seeds, 12)
    (tmp_path / "a").write_bytes(nersc(COLD, LATTICE_MPI_SEEDS="1,x"))
    assert "seeds" not in info(tmp_path / "a")
