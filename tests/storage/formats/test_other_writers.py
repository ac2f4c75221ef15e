"""Files as other codes write them: other groups, other containers, and their writers' habits."""

import struct

import numpy as np
import pytest

from lattice_mpi import InputError, info, load_field
from tests.reference import group
from tests.storage.formats.samples import hirep, ildg, lime, links, nersc, openqcd
from tests.support import data, on_ranks

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

# The format, the group, the plaquette, and words of a warning.
FILES = {
    "a_sp4.ildg": ("ildg", "Sp4", 0.552827636541, ""),
    "a_sp4_rows2.ildg": ("ildg", "Sp4", 0.552827636541, ""),
    "a_sp4.hirep": ("hirep", "Sp4", 0.552827636541, ""),
    "a_so3_complex.ildg": ("ildg", "SO3", 0.591127710174, ""),
    "a_so3_real.ildg": ("ildg", "SO3", 0.591127710174, ""),
    "c_su3.scidac": ("scidac", "SU3", 0.700422335662, ""),
    "c_su3_signed.scidac": ("scidac", "SU3", 0.700422336646, "t = 1 carried a boundary sign"),
    "d_su2_old_grid.nersc": ("nersc", "SU2", 0.688967510489, "divided by 3, not 2"),
    "d_su4_old_grid.nersc": ("nersc", "SU4", 0.617431583904, "divided by 3, not 4"),
    "e_su4_rows3.nersc": ("nersc", "SU4", 0.617431583904, ""),
    "f_su3_little.milc": ("milc", "SU3", 0.706972910861, ""),
    "f_su3_big.milc": ("milc", "SU3", 0.706972910861, ""),
    "g_xlf_info.ildg": ("ildg", "SU3", 0.727572169039, ""),
}


def summaries():
    return {name: info(data(f"faults/{name}")) for name in FILES}


@pytest.mark.parametrize("ranks", [1, pytest.param(2, marks=pytest.mark.mpi)])
def test_each_file_gives_its_group_and_plaquette(ranks):
    for found in [summaries()] if ranks == 1 else on_ranks(ranks, summaries):
        for name, (format, group_name, plaquette, warning) in FILES.items():
            summary = found[name]
            assert (summary["format"], summary["group"]) == (format, group_name), name
            assert summary["plaquette"] == pytest.approx(plaquette, abs=1e-12), name
            assert ("checksum" in summary["verified"]) == (format != "hirep"), name
            remarks = [text for text in summary["warnings"] if "to verify" not in text]
            assert warning in " ".join(remarks), name
            assert bool(remarks) == bool(warning), name


@pytest.mark.parametrize(
    ("one", "other", "tolerance"),
    [
        ("a_sp4.ildg", "a_sp4_rows2.ildg", 1e-14),
        ("a_sp4.ildg", "a_sp4.hirep", 1e-14),
        ("a_so3_complex.ildg", "a_so3_real.ildg", 1e-14),
        ("c_su3.scidac", "c_su3_signed.scidac", 1e-6),
        ("d_su4_old_grid.nersc", "e_su4_rows3.nersc", 1e-14),
        ("f_su3_little.milc", "f_su3_big.milc", 0),
    ],
)
def test_two_files_of_one_field_give_the_same_links(one, other, tolerance):
    first, second = (load_field(data(f"faults/{name}")) for name in (one, other))
    assert np.abs(first - second).max() <= tolerance


def written(folder, content):
    (folder / "field").write_bytes(content)
    return folder / "field"


def altered(name, old, new):
    content = data(f"faults/{name}").read_bytes()
    assert old in content
    return content.replace(old, new, 1)


def test_tmlqcd_s_record_gives_the_trajectory_and_couplings_and_is_verified(tmp_path):
    summary = info(data("faults/g_xlf_info.ildg"))
    assert [summary[key] for key in ("trajectory", "beta", "kappa")] == [1234, 5.6, 0.156]
    assert "plaquette" in summary["verified"]
    assert not summary["warnings"]
    unmeasured = altered("g_xlf_info.ildg", b"7.275722e-01", b"0.000000e+00")
    assert "plaquette" not in info(written(tmp_path, unmeasured))["verified"]
    as_xml = b"<xlf-info><trajectory>7</trajectory><beta>3.9</beta></xlf-info>"
    summary = info(written(tmp_path, lime("xlf-info", as_xml) + ildg(links(3))))
    assert (summary["trajectory"], summary["beta"]) == (7, 3.9)


MILC_DATE_END = bytes(24) + bytes.fromhex("1b098378")
REFUSED = [
    ("g_xlf_info.ildg", b"7.275722e-01", b"7.275724e-01", "its plaquette is 0.7275724"),
    ("g_xlf_info.ildg", b"su3gauge", b"so3gauge", "not SO3: some links are not real"),
    ("g_xlf_info.ildg", b">su3gauge", b"> u3gauge", "u3gauge.*another group"),
    ("a_so3_real.ildg", b">so3gauge", b"> g2gauge", "g2gauge.*another group"),
    ("a_sp4.hirep", b"\x3f", b"\x40", "damaged"),
    ("c_su3.scidac", b"<volfmt>0", b"<volfmt>2", "one part of a SciDAC field"),
    ("c_su3.scidac", b"ColorMatrix", b"ColorVector", "not a gauge field.*ColorVector"),
    ("d_su4_old_grid.nersc", b"= 1.182", b"= 1.183", "its link trace is 1.183"),
    ("f_su3_big.milc", bytes.fromhex("3f7b9170"), bytes.fromhex("3f7b9171"), "its checksum"),
    ("f_su3_big.milc", MILC_DATE_END, bytes(23) + b"\1" + MILC_DATE_END[24:], "MILC checkpoint"),
    ("f_su3_big.milc", struct.pack(">i", 20103), struct.pack(">i", 53546), "format of 1996"),
    ("f_su3_big.milc", bytes.fromhex("3f7b9170"), b"", "cut short"),
]


@pytest.mark.parametrize(("name", "old", "new", "message"), REFUSED, ids=[r[3] for r in REFUSED])
def test_their_damaged_or_unreadable_relatives_are_refused(tmp_path, name, old, new, message):
    with pytest.raises(InputError, match=message):
        info(written(tmp_path, altered(name, old, new)))


@pytest.mark.parametrize("colours", [5, 8])
def test_any_group_may_leave_out_its_last_row(tmp_path, colours):
    field = links(colours, (2, 2, 2, 4))
    read = load_field(written(tmp_path, nersc(field, rows=colours - 1)))
    assert np.abs(read - field).max() < 1e-13


def with_signs(field, **places):
    field = field.copy()
    for direction, place in places.items():
        axis = "txyz".index(direction)
        np.moveaxis(field, axis, 0)[place, ..., axis, :, :] *= -1
    return field


@pytest.mark.parametrize("writer", [nersc, ildg, hirep, openqcd])
@pytest.mark.parametrize("places", [{"t": 3}, {"t": 0}, {"t": 3, "x": 1, "z": 7}], ids=str)
def test_a_boundary_sign_is_removed_from_any_slice(tmp_path, writer, places):
    path = written(tmp_path, writer(with_signs(links(3), **places)))
    assert np.array_equal(load_field(path), links(3))
    assert sum("boundary sign" in text for text in info(path)["warnings"]) == len(places)


def test_the_link_trace_may_be_that_without_the_sign_but_the_slice_must_be_whole(tmp_path):
    signed = with_signs(links(3), t=3)
    trace = group.trace(links(3)).real.mean() / 3
    assert np.array_equal(load_field(written(tmp_path, nersc(signed, LINK_TRACE=trace))), links(3))
    signed[3, 1, 2, 3, 0] *= -1
    with pytest.raises(InputError, match="not special unitary"):
        info(written(tmp_path, nersc(signed)))
