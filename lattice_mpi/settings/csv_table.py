"""Split a CSV file into named columns of text, as people and spreadsheets save it. Serial."""

import csv
import io
import re
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from lattice_mpi.errors import InputError
from lattice_mpi.settings.text import read_text

SIZE_LIMIT = 1 << 30
TITLE_LINES = 50
SEPARATORS = ",;\t| "
BLANKS = {"", "na", "n/a", "#n/a", "null", "none", "-"}
# A mark that cannot be grouping thousands: it follows a lone zero, or not three digits follow it.
DECIMAL_MARK = r"(?:^|[^\d.,])0?{0}\d|\d{0}(?:\d{{1,2}}|\d{{4,}})(?:$|e)"
TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "\u200b": ""})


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

    def number(self, text: str, column: str, row: int) -> float:
        """The number that `text`, which is all or part of a cell, spells."""
        decimal, grouping = ",." if self.decimal_comma else ".,"
        plain = text
        if re.fullmatch(rf"[+-]?[1-9]\d{{0,2}}([ '’{grouping}]\d{{3}})+([{decimal}]\d*)?", text):
            plain = re.sub(f"[ '’{grouping}]", "", text)
        try:
            return float(re.sub(r"(?<=\d)d(?=[+-]?\d)", "e", plain.replace(decimal, ".")))
        except ValueError:
            raise self.error(column, row, "is not a number") from None

    def error(self, column: str, row: int, complaint: str) -> InputError:
        """The error for one cell."""
        cell = self.cells[column][row][:40]
        return InputError(f"{self.path}, line {self.lines[row]}: {column} = {cell!r} {complaint}")


def read_table(path: Path, landmark: re.Pattern[str], measured: re.Pattern[str]) -> Table:
    """Read the table whose header is the first line with a column named like `landmark`.

    The columns named like `measured` hold single numbers, and settle the decimal mark.
    """
    text = _decoded(path).translate(TYPOGRAPHY).lower()
    try:
        separator, skipped = _find_header(path, text, landmark)
        lines = islice(io.StringIO(text, newline=None), skipped, None)
        reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
        names = _names(next(reader))
        rows = {}
        for row in reader:
            rows[skipped + reader.line_num] = [cell.strip() for cell in row]
    except csv.Error as error:
        raise InputError(f"{path}: not a CSV file: {error}") from None
    for name in filter(None, names):
        if names.count(name) > 1:
            raise InputError(f"{path}: the column {name} stands twice in the header")
    rows = {line: row for line, row in rows.items() if _is_data(row, names)}
    if not rows:
        raise InputError(f"{path}: there are no rows below the header")
    width = max(index for index, name in enumerate(names) if name) + 1
    for line, row in rows.items():
        if len(row) < width or any(row[len(names) :]):
            raise InputError(
                f"{path}, line {line}: {len(row)} cells under a header of {len(names)}; "
                "the line is cut short, or a cell holds the separator without quotes"
            )
    cells = {name: [row[i] for row in rows.values()] for i, name in enumerate(names) if name}
    sample = [cell for name in cells if measured.fullmatch(name) for cell in cells[name][:200]]
    return Table(path, cells, list(rows), _uses_decimal_comma(path, sample))


def _decoded(path: Path) -> str:
    try:
        return read_text(path, SIZE_LIMIT)
    except InputError as error:
        if not isinstance(error.__context__, UnicodeDecodeError):
            raise
    # A legacy code page. All that is read is ASCII, so the rest may as well be misread.
    return path.read_bytes().decode("latin-1")


def _find_header(path: Path, text: str, landmark: re.Pattern[str]) -> tuple[str, int]:
    for number, line in enumerate(islice(io.StringIO(text, newline=None), TITLE_LINES)):
        for separator in SEPARATORS:
            names = _names(next(csv.reader([line], delimiter=separator, skipinitialspace=True), []))
            if len(names) > 2 and any(map(landmark.fullmatch, names)):
                return separator, number
    raise InputError(
        f"{path}: no header with the forces' columns (F1_mean, F1_var, ...) in the first "
        f"{TITLE_LINES} lines; `lattice-mpi export` shows the columns"
    )


def _names(cells: Iterable[str]) -> list[str]:
    return [re.sub(r"[\s-]+", "_", cell.strip("#\ufeff \t")) for cell in cells]


def _is_data(row: list[str], names: list[str]) -> bool:
    """False for a blank row, a comment, and the header of a second file joined to the first."""
    return any(row) and not row[0].startswith("#") and _names(row[:2]) != names[:2]


def _uses_decimal_comma(path: Path, cells: list[str]) -> bool:
    comma, point = (re.compile(DECIMAL_MARK.format(mark)) for mark in (",", r"\."))
    with_comma = next(filter(comma.search, cells), None)
    # A spreadsheet leaves 1.5e+05 as it found it, and there the point is no thousands' mark.
    with_point = next((cell for cell in cells if point.search(cell) and "e" not in cell), None)
    if with_comma and with_point:
        raise InputError(
            f"{path}: both decimal commas ({with_comma}) and decimal points ({with_point}); "
            "save the file with one of them"
        )
    return with_comma is not None
