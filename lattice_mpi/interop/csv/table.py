"""Split a CSV file into named columns of text, as people and spreadsheets save it. Serial."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice, product
from pathlib import Path

import numpy as np

from lattice_mpi.errors import InputError
from lattice_mpi.files import read_text

MAX_BYTES = 64 << 20
MAX_CELLS = 4_000_000  # lines times columns; a cell takes about 80 bytes of memory
MAX_LINE = 1 << 16  # characters
TITLE_LINES = 50
SEPARATORS = ",;\t| "
BLANKS = {"", "na", "n/a", "#n/a", "null", "none", "-"}
# A mark that cannot be grouping thousands: it follows a lone zero, or not three digits follow it.
DECIMAL_MARK = r"(?:^|[^\d.,])0?{0}\d|\d{0}(?:\d{{1,2}}|\d{{4,}})(?:$|e)"
# What spreadsheets put into numbers, in Unicode and as the bytes of Windows' code pages.
TYPOGRAPHY = str.maketrans("−–\xa0\u202f" + "\udc96\udca0\udc92\udcd7", "--  " + "- 'x", "\u200b")


@dataclass(frozen=True)
class Table:
    """The cells of a file, by the lower-case name of their column."""

    path: Path
    cells: dict[str, list[str]]
    lines: list[int]
    decimal_comma: bool

    def numbers(self, column: str, rows: list[int]) -> np.ndarray | None:
        """These rows of a column; None if all of them are blank."""
        cells = [self.cells[column][row] for row in rows]
        if not self.decimal_comma:
            try:
                return np.array(cells, dtype=float)
            except ValueError:
                pass
        if BLANKS.issuperset(cells):
            return None
        return np.array([self.number(self.cells[column][row], column, row) for row in rows])

    def number(self, text: str, column: str, row: int, grouped: bool = True) -> float:
        """The number that `text`, which is all or part of a cell, spells.

        Only if `grouped` may it have marks between its thousands.
        """
        decimal, grouping = ",." if self.decimal_comma else ".,"
        plain = text
        thousands = rf"[+-]?[1-9]\d{{0,2}}([ '’{grouping}]\d{{3}})+([{decimal}]\d*)?"
        if grouped and re.fullmatch(thousands, text):
            plain = re.sub(f"[ '’{grouping}]", "", text)
        try:
            return float(re.sub(r"(?<=\d)d(?=[+-]?\d)", "e", plain.replace(decimal, ".")))
        except ValueError:
            cure = "" if text.isascii() else "; type it again, and save the file as UTF-8"
            raise self.error(column, row, f"is not a number{cure}") from None

    def error(self, column: str, row: int, complaint: str) -> InputError:
        """The error for one cell."""
        cell = self.cells[column][row][:40]
        return InputError(f"{self.path}, line {self.lines[row]}: {column} = {cell!r} {complaint}")


def read_table(path: Path, landmark: re.Pattern[str], measured: re.Pattern[str]) -> Table:
    """Read the table whose header is the first line with a column named like `landmark`.

    The columns named like `measured` hold single numbers, and settle the decimal mark.
    """
    if path.stat().st_size > MAX_BYTES:
        raise InputError(
            f"{path}: is larger than the limit of {MAX_BYTES >> 20} MB for a CSV file; if it is "
            "one, give fewer of its rows"
        )
    # The cells that are read are ASCII, so titles and remarks may be in any code page.
    text = read_text(path, MAX_BYTES, "surrogateescape").translate(TYPOGRAPHY).lower()
    try:
        separator, skipped = _find_header(path, text, landmark)
        lines = islice(_lines(text), skipped, None)
        reader, rows = csv.reader(lines, delimiter=separator, skipinitialspace=True), {}
        names = _names(next(reader))
        _check_header(path, names, text.count("\n") - skipped)
        width = max(index for index, name in enumerate(names) if name) + 1
        for row in ([cell.strip() for cell in cells] for cells in reader):
            # The header recurs where two files were joined.
            if not any(row) or row[0].startswith("#") or _names(row[:2]) == names[:2]:
                continue
            rows[line := skipped + reader.line_num] = row[:width]
            if len(row) < width or any(row[len(names) :]):
                raise InputError(
                    f"{path}, line {line}: the header has {len(names)} cells, but this line has "
                    f"{len(row)}; it is cut short, or a cell holds the separator without quotes"
                )
    except csv.Error as error:
        raise InputError(f"{path}: is not a CSV file: {error}") from None
    if not rows:
        raise InputError(f"{path}: there are no rows below the header")
    cells = {name: [row[i] for row in rows.values()] for i, name in enumerate(names) if name}
    sample = [cell for name in cells if measured.fullmatch(name) for cell in cells[name][:200]]
    return Table(path, cells, list(rows), _uses_decimal_comma(path, sample))


def _lines(text: str) -> Iterator[str]:
    for number, line in enumerate(re.finditer(r".*\n|.+", text), start=1):
        if line.end() - line.start() > MAX_LINE:
            raise csv.Error(f"line {number} is longer than the limit of {MAX_LINE:,} characters")
        yield line[0]


def _check_header(path: Path, names: list[str], lines: int) -> None:
    for name, count in Counter(filter(None, names)).items():
        if count > 1:
            raise InputError(f"{path}: the column {name} stands twice in the header")
    if lines * len(names) > MAX_CELLS:
        raise InputError(
            f"{path}: {lines:,} lines of {len(names)} columns exceed the limit of {MAX_CELLS:,} "
            "cells; give fewer rows"
        )


def _find_header(path: Path, text: str, landmark: re.Pattern[str]) -> tuple[str, int]:
    """The separator, and the number of lines above the header."""
    lines = enumerate(islice(_lines(text), TITLE_LINES))
    for (number, line), separator in product(lines, SEPARATORS):
        names = _names(next(csv.reader([line], delimiter=separator, skipinitialspace=True), []))
        if len(names) > 2 and any(map(landmark.fullmatch, names)):
            return separator, number
    raise InputError(
        f"{path}: there is no header with the forces' columns (F1_mean, F1_var, ...) in the "
        f"first {TITLE_LINES} lines; `lattice-mpi export` shows the columns"
    )


def _names(cells: Iterable[str]) -> list[str]:
    return [re.sub(r"[\s-]+", "_", cell.strip("#\ufeff \t")) for cell in cells]


def _uses_decimal_comma(path: Path, cells: list[str]) -> bool:
    comma, point = (re.compile(DECIMAL_MARK.format(mark)) for mark in (",", r"\."))
    with_comma = next(filter(comma.search, cells), None)
    # A spreadsheet leaves 1.5e+05 as it found it, and there the point is no thousands' mark.
    with_point = next((cell for cell in cells if point.search(cell) and "e" not in cell), None)
    if with_comma and with_point:
        raise InputError(
            f"{path}: has both decimal commas ({with_comma}) and decimal points ({with_point}); "
            "save the file with one of them"
        )
    return with_comma is not None
