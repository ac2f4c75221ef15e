"""What other programs need in the ILDG files that we write."""

from xml.etree import ElementTree

import pytest

from lattice_mpi.parallel.grid import ProcessGrid
from lattice_mpi.storage.formats import write_links
from lattice_mpi.storage.formats.lime import LimeFile
from tests.reference import gauge
from tests.storage.formats.test_groups import EXTENTS, SP4, field_of
from tests.support import on_ranks


def text_of(path, kind):
    with path.open("rb") as file:
        return LimeFile(file, path.stat().st_size).text(kind)


def write(path, field):
    grid = ProcessGrid(EXTENTS)
    write_links(path, field[grid.slices], grid, "ildg", 20)


def test_grid_finds_what_it_checks_in_an_sp_field(tmp_path):
    field, path = field_of(SP4), tmp_path / "field"
    write(path, field)
    record = ElementTree.fromstring(text_of(path, "grid-format"))
    assert record.tag == "FieldMetaData"
    assert [int(x.text) for x in record.iterfind("dimension/elem")] == [2, 2, 6, 4]
    assert record.findtext("floating_point") == "IEEE64BIG"
    assert record.findtext("ildg_lfn") == text_of(path, "ildg-data-lfn")
    sums = ElementTree.fromstring(text_of(path, "scidac-checksum"))
    # Grid aborts if any of its numbers is missing.
    numbers = {
        "nd": 4,
        "data_start": 0,
        "checksum": 0,
        "sequence_number": 20,
        "scidac_checksuma": int(sums.findtext("suma"), 16),
        "scidac_checksumb": int(sums.findtext("sumb"), 16),
        "plaquette": gauge.plaquette(field),
        "link_trace": field.trace(axis1=-2, axis2=-1).real.mean() / 4,
    }
    found = {name: float(record.findtext(name)) for name in numbers}
    assert found == pytest.approx(numbers, abs=1e-14)


def test_two_fields_of_one_trajectory_have_different_logical_names(tmp_path):
    write(tmp_path / "a", field_of(SP4))
    write(tmp_path / "b", field_of(SP4)[::-1])
    first, second = (text_of(tmp_path / name, "ildg-data-lfn") for name in "ab")
    assert first != second
    assert first.startswith("lfn://lattice-mpi/Sp4/4x2x2x6/20-")


@pytest.mark.mpi
def test_the_logical_name_is_the_same_on_any_number_of_ranks(tmp_path):
    write(tmp_path / "one", field_of(SP4))
    on_ranks(2, write, tmp_path / "two", field_of(SP4))
    assert text_of(tmp_path / "two", "ildg-data-lfn") == text_of(tmp_path / "one", "ildg-data-lfn")
