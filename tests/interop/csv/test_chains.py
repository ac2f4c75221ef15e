import csv
import io
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lattice_mpi.errors import InputError
from lattice_mpi.interop.csv.chains import read_csv
from tests.tuning.made_up import World


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    return World().scan(tmp_path_factory.mktemp("csv") / "scan.csv", rows=5, mu=(0.1, 0.25))


def cells_of(path):
    return list(csv.reader(path.read_text().splitlines()))


def assert_same(path, original):
    chains, expected = read_csv(path, []), read_csv(original, [])
    assert [chain.mu for chain in expected] == [(0.1,), (0.25,)]
    for chain, other in zip(chains, expected, strict=True):
        assert (chain.theory, chain.mass, chain.mu) == (other.theory, other.mass, other.mu)
        assert chain.integrator == other.integrator
        np.testing.assert_equal(chain.columns, other.columns)


@given(
    separator=st.sampled_from(",;\t|"),
    decimal=st.sampled_from(".,"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    case=st.sampled_from([str, str.upper, str.lower]),
    title=st.sampled_from(["", "Läufe für µ, März", "sep=;"]),
    order=st.permutations(range(36)),
    blank_rows=st.booleans(),
)
def test_a_file_reads_the_same_however_it_was_saved(
    original, separator, decimal, encoding, newline, case, title, order, blank_rows
):
    text = io.StringIO()
    text.write(title + newline)
    writer = csv.writer(text, delimiter=separator, lineterminator=newline)
    for row in cells_of(original):
        writer.writerow(case(row[index].replace(".", decimal)) for index in order)
        writer.writerows([[""] * 36, []] if blank_rows else [])
    path = original.with_name("saved.csv")
    path.write_bytes(text.getvalue().encode(encoding))
    assert_same(path, original)


def test_joined_files_and_shuffled_rows(original, tmp_path):
    header, *rows = original.read_text().splitlines()
    path = tmp_path / "joined.csv"
    path.write_text("\n".join([header, *rows[4::-1], header, *rows[5:]]))
    assert_same(path, original)


@pytest.mark.parametrize(
    ("text", "decimal"), [("12,345.5", "."), ("12.345,5", ","), ("12 345,5", ",")]
)
def test_thousands_are_grouped_by_the_other_mark(original, tmp_path, text, decimal):
    rows = [[cell.replace(".", decimal) for cell in row] for row in cells_of(original)]
    rows[1][rows[0].index("mvm")] = text
    (tmp_path / "a.csv").write_text("\n".join(map(";".join, rows)))
    assert read_csv(tmp_path / "a.csv", [])[0].columns["mvm"][0] == 12345.5


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252", "cp1250"])
def test_a_spreadsheets_typography_is_read_and_other_characters_are_not_guessed(
    original, tmp_path, encoding
):
    def saved(mvm):
        header, *rows = cells_of(original)
        rows[0][header.index("mvm")] = mvm
        for row in rows:
            row[header.index("extents")] = "8×4×6×10"
            row[header.index("mass")] = "–0.5"
        (tmp_path / "a.csv").write_text("\n".join(map(";".join, [header, *rows])), encoding)
        return read_csv(tmp_path / "a.csv", [])[0]

    chain = saved("1\xa0212’345.5")
    assert (chain.theory.extents, chain.mass) == ((8, 4, 6, 10), -0.5)
    assert chain.columns["mvm"][0] == 1212345.5
    with pytest.raises(InputError, match=r"line 2: mvm = .* save the file as UTF-8"):
        saved("12·345")


def test_lists_may_have_brackets_and_settings_have_no_thousands(original, tmp_path):
    header, *rows = cells_of(original)
    rows = [[cell.replace(".", ",") for cell in row] for row in rows]
    for row in rows:
        for name in ("mu", "steps"):
            row[header.index(name)] = f"({row[header.index(name)]})"
        row[header.index("tau")] = "1.000"
    (tmp_path / "a.csv").write_text("\n".join(map(";".join, [header, *rows])))
    assert_same(tmp_path / "a.csv", original)


def test_rows_below_a_merged_cell_do_not_lose_their_hasenbusch_mass(original, tmp_path):
    header, *rows = cells_of(original)
    for row in rows[1:5]:
        row[header.index("mu")] = ""
    header[header.index("steps")] = "remark"
    (tmp_path / "a.csv").write_text("\n".join(map(",".join, [header, *rows])))
    with pytest.raises(InputError, match=r"line 3: f2_mean = .* belongs to no force"):
        read_csv(tmp_path / "a.csv", [])


@pytest.mark.parametrize(
    ("column", "cell", "message"),
    [
        ("F1_var", "#DIV/0!", "line 3: f1_var = '#div/0!' is not a number"),
        ("F1_var", "", "line 3: f1_var = '' is not a number"),
        ("F2_mvm", "-4", "cannot be negative"),
        ("F2_mvm", "4,5", "both decimal commas"),
        ("steps", "4 1", "does not fit 3 forces"),
        ("steps", "4 0 1", "whole numbers from 1 up"),
        ("mu", "0.4 0.2", "ascending"),
        ("mass", "nan", "out of range"),
        ("mass", "(0.72)", "line 3: mass = '(0.72)' has brackets, which may stand for a minus"),
        ("tau", "0", "line 3: integrator.tau: must be"),
        ("beta", "(2.2)", "has brackets"),
        ("delta_h", "(0.72)", "is not a number"),
        ("extents", "8 8 8", "four numbers"),
        ("group", "two", "not a group"),
        ("accepted", "maybe", "neither true nor false"),
    ],
)
def test_a_bad_cell_is_named(original, tmp_path, column, cell, message):
    rows = cells_of(original)
    rows[2][rows[0].index(column)] = cell
    (tmp_path / "a.csv").write_text("\n".join(map(";".join, rows)))
    with pytest.raises(InputError, match=re.escape(message)):
        read_csv(tmp_path / "a.csv", [])


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda text: "", "no header"),
        (lambda text: text.splitlines()[0], "no rows"),
        (lambda text: text[:-200], "line 11: .* cut short"),
        (lambda text: text.replace("F2_var", "other"), "from line 2 have no F2_var"),
        (lambda text: text.replace(",mu,", ",other,"), "column mu is missing"),
        (lambda text: text.replace("F1_var", "F2_var"), "stands twice"),
        (lambda text: text.replace(",even_odd,", ",representation,"), "one of fundamental"),
        (lambda text: text.replace(",even_odd,", ",time_boundary,"), "one of antiperiodic"),
    ],
)
def test_a_bad_file_is_explained(original, tmp_path, edit, message):
    (tmp_path / "a.csv").write_text(edit(original.read_text()))
    with pytest.raises(InputError, match=message):
        read_csv(tmp_path / "a.csv", [])
