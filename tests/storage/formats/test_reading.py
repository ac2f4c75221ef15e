import contextlib
import functools
import struct
import tracemalloc
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lattice_mpi import InputError, convert, load_field
from lattice_mpi.storage.links import unitarity_error
from tests.storage.formats.samples import (
    EXTENTS,
    WRITERS,
    hirep,
    ildg,
    lime,
    links,
    nersc,
    openqcd,
)

SU2, SU3 = links(2), links(3)
ROUNDED = SU3.astype(np.complex64).astype(complex)


def load(folder, data, **keywords):
    """The field in these bytes, and the warnings about it."""
    (folder / "field").write_bytes(data)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        field = load_field(folder / "field", **keywords)
    return field, " ".join(str(warning.message) for warning in caught)


def changed(field, value, place=(3, 1, 2, 5, 2)):
    field = field.copy()
    field[place] *= value
    return field


def notes(root):
    return lime("scidac-record-xml", f"<{root}><plaq>1.8</plaq></{root}>".encode())


UNTIDY = {
    "two rows": (SU3, lambda: nersc(SU3, rows=2), ""),
    "one row": (SU2, lambda: nersc(SU2, rows=1), ""),
    "little-endian": (SU3, lambda: nersc(SU3, "<f8"), ""),
    "CRLF and a last line end": (SU3, lambda: nersc(SU3, line_end="\r\n") + b"\n", ""),
    "bare IEEE32, big": (SU3, lambda: nersc(SU3, ">f4", FLOATING_POINT="IEEE32"), ""),
    "bare IEEE32, little": (SU3, lambda: nersc(SU3, "<f4", FLOATING_POINT="IEEE32"), ""),
    "no precision": (SU2, lambda: nersc(SU2, ">f4", FLOATING_POINT=None, DATATYPE=None), ""),
    "the same size": (SU2, lambda: nersc(SU2, rows=1, FLOATING_POINT=None, DATATYPE=None), ""),
    "wrong order": (SU3, lambda: nersc(SU3, FLOATING_POINT="IEEE64LITTLE"), "64-bit big-endian"),
    "wrong datatype": (SU2, lambda: nersc(SU2, DATATYPE="4D_SU3_GAUGE_3x3"), "holds SU2"),
    "no proofs": (
        SU3,
        lambda: nersc(SU3, CHECKSUM=None, PLAQUETTE=None, LINK_TRACE=None),
        "no checksum and no stored plaquette",
    ),
    "mislabelled": (SU2, lambda: ildg(SU2, label="su3gauge"), "says SU3 3x3"),
    "single ILDG": (links(4), lambda: ildg(links(4), ">f4"), "no stored plaquette"),
    "little ILDG": (SU3, lambda: ildg(SU3, "<f8"), "little-endian"),
    "no checksum record": (SU3, lambda: ildg(SU3, checksum=False), "no checksum"),
    "foreign notes": (SU3, lambda: ildg(SU3) + notes("mine"), "no stored plaquette"),
    "quaternions": (SU2, lambda: hirep(SU2), "no checksum"),
    "SU(2) matrices": (SU2, lambda: hirep(SU2, quaternions=False), "no checksum"),
    "once single": (SU3, lambda: openqcd(ROUNDED), "reunitarised"),
}


@pytest.mark.parametrize("case", UNTIDY)
def test_untidy_files_are_read_where_the_data_leaves_no_doubt(tmp_path, case):
    expected, make, warning = UNTIDY[case]
    data = make()
    field, said = load(tmp_path, data)
    is_single = case == "once single" or any(word in case for word in ("IEEE32", "single", "prec"))
    assert np.abs(field - expected).max() < (1e-6 if is_single else 1e-14)
    assert unitarity_error(field) < 1e-14
    assert warning in said
    assert bool(said) == bool(warning)


def test_extents_can_be_given_only_where_the_file_has_none(tmp_path):
    bare = ildg(SU2, described=False)
    with pytest.raises(InputError, match="--extents"):
        load(tmp_path, bare)
    assert np.array_equal(load(tmp_path, bare, extents=EXTENTS)[0], SU2)
    # Each row of an SU(2) matrix would pass for a link of twice as many sites.
    with pytest.raises(InputError, match="extents are wrong"):
        load(tmp_path, bare, extents=(8, 2, 6, 8))
    with pytest.raises(InputError, match="states the extents 4x2x6x8"):
        load(tmp_path, ildg(SU2), extents=(2, 4, 6, 8))


REFUSED = {
    "checksum": (lambda: nersc(SU3, CHECKSUM="1"), "its checksum is 00000001"),
    "plaquette": (lambda: nersc(SU3, PLAQUETTE="0.9"), "its plaquette is 0.9"),
    "NaN plaquette": (lambda: nersc(SU3, PLAQUETTE="nan"), "its plaquette is nan"),
    "link trace": (lambda: nersc(SU3, LINK_TRACE="0.9"), "its link trace is 0.9"),
    "axes": (lambda: nersc(SU3, DIMENSION_1=6, DIMENSION_2=2), "wrong order"),
    "not a number": (lambda: nersc(SU3, DIMENSION_1="two"), "header is damaged"),
    "claims more": (lambda: nersc(SU3, DIMENSION_1=60000), "cut short.*holds 221,184"),
    "half": (lambda: nersc(SU3)[: -SU3.nbytes // 2], "cut short"),
    "stated open": (lambda: nersc(SU3, BOUNDARY_4="OPEN"), "open boundaries"),
    "half open": (lambda: openqcd(changed(SU3, 0, np.s_[-1, :1, ..., 0, :, :])), "not special"),
    "NaN": (lambda: ildg(changed(SU3, np.nan)), "NaN"),
    "not unitary": (lambda: ildg(changed(SU3, 1.01)), "not special unitary"),
    "one link a little off": (lambda: ildg(changed(SU3, 1 + 1e-7)), "not special unitary"),
    "determinant": (lambda: ildg(changed(SU3, -1)), "not special unitary"),
    "USQCD's notes": (lambda: ildg(SU3) + notes("usqcdInfo"), "its plaquette is 1.8"),
    "two fields": (lambda: ildg(SU2) * 2, "several fields"),
    "no field": (lambda: lime("other", b"data"), "no ildg-binary-data"),
    "endless": (lambda: lime("other", b"") * 2000, "limit of 1000"),
    "huge HiRep": (lambda: struct.pack(">5id", 3, *[60000] * 4, 0.5) + bytes(99), "cut short"),
    "too long": (lambda: openqcd(SU3) + bytes(8), "too long"),
    "text": (lambda: b"[lattice]\n" * 20, "not a gauge field"),
    "empty": (lambda: b"", "only 0 bytes"),
}


@pytest.mark.parametrize("case", REFUSED)
def test_a_bad_file_is_refused_with_its_cause(tmp_path, case):
    make, message = REFUSED[case]
    with pytest.raises(InputError, match=f"field: .*{message}"):
        load(tmp_path, make())


def test_a_folder_and_a_missing_file_are_named(tmp_path):
    with pytest.raises(InputError, match="not a regular file"):
        load_field(tmp_path)
    with pytest.raises(InputError, match="absent: cannot be read"):
        load_field(tmp_path / "absent")


SMALL = links(3, (2, 4, 2, 2))
# A format with no checksum cannot tell a change in the last digits of a link from rounding.
UNDETECTABLE = {"hirep": 1e-9, "openqcd": 1e-9}


@pytest.fixture(scope="module")
def valid(tmp_path_factory):
    folder = tmp_path_factory.mktemp("valid")
    (folder / "source").write_bytes(nersc(SMALL))

    @functools.cache
    def ours(name):
        convert(folder / "source", folder / name, name)
        return (folder / name).read_bytes()

    return ours


@pytest.mark.parametrize("name", [*WRITERS, "hdf5"])
@settings(max_examples=150)
@given(data=st.data())
def test_a_cut_or_corrupted_file_gives_the_right_field_or_an_error(tmp_path, valid, name, data):
    content = bytearray(valid(name))
    size = len(content)
    # Headers and trailers are small, so aim at them as often as at the links.
    place = data.draw(
        st.integers(0, 32) | st.integers(0, 1800) | st.integers(0, size - 1) | st.integers(-300, -1)
    )
    match data.draw(st.sampled_from(["cut", "flip", "overwrite", "remove", "insert"])):
        case "cut":
            del content[place:]
        case "flip":
            content[place] ^= 1 << data.draw(st.integers(0, 7))
        case "overwrite":
            content[place : place + 4] = data.draw(st.binary(min_size=4, max_size=4))
        case "remove":
            del content[place : place + data.draw(st.integers(1, 600))]
        case "insert":
            content[place:place] = data.draw(st.binary(min_size=1, max_size=16))
    tracemalloc.start()
    try:
        with contextlib.suppress(InputError):
            field, _ = load(tmp_path, bytes(content))
            assert field.shape == SMALL.shape
            assert np.abs(field - SMALL).max() <= UNDETECTABLE.get(name, 0)
        assert tracemalloc.get_traced_memory()[1] < 5e6
    finally:
        tracemalloc.stop()
