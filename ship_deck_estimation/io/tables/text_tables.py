"""Tables of numbers, as programs, people and spreadsheets write them."""

import csv
import re
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from statistics import mode

import numpy as np

from ship_deck_estimation.errors import InputError
from ship_deck_estimation.geometry.arrays import Array, Mask
from ship_deck_estimation.io.files.text_files import read_text

_DELIMITERS = (";", "\t", ",", "|", " ")
_MISSING = {"", "nan", "-nan", "-nan(ind)", "na", "n/a", "#n/a", "null", "none", "-"}
_VALUE = re.compile(
    r"[-+−(]?[.,]?\d[\d.,\xa0\u202f]*(e[-+]?\d+)?[-)]?( [a-z]{1,3})?|[-+]?(nan|inf)"
    r"|\d{4}[-/_]\d\d?[-/_]\d[-\w:.,+/ ]*|[-NSEW]?\d+[:°][\d:.,'′\"″ ]+[NSEW]?",
    re.I,
)
# For `.` and `,`: numbers where it must be the decimal mark, and where it may separate thousands.
_DECIMAL = {
    mark: re.compile(rf"(^-?0|\d{{4}}|[{other}]\d{{3}})[{mark}]\d|[{mark}](\d\d?|\d{{4,}})$")
    for mark, other in (".,", ",.")
}
_GROUPED = {
    mark: re.compile(rf"[-+−]?(0|[1-9]\d{{0,2}}([{mark}]\d{{3}})*)([{decimal}]\d*)?")
    for mark, decimal in (".,", ",.")
}
_AS_PYTHON = str.maketrans("−", "-", "\xa0\u202f")
_DATE_THEN_TIME = re.compile(r"(?<=\d{4}[-/]\d\d[-/]\d\d) (?=\d\d:)")
_UNIT = r"[\[(]([^\])]*)[\])]"
# A spreadsheet's #DIV/0! or #REF! in the first column starts no comment.
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?][,;\t])|%|//|```")
# A title block is short; past this many lines, a file is something else.
_MAX_TITLE_LINES = 1000
_LONGEST_LINE = 100_000
# The width of the table is that of most of its first rows.
_SAMPLE_LINES = 200
# With at least this number and this share of bad rows, the file has another format.
_MANY_BAD_ROWS, _MANY_BAD_SHARE = 5, 0.25


class NoTableError(InputError):
    """No line of the file has enough numbers."""


@dataclass(frozen=True)
class TextTable:
    """A file's rows of cells, all of one length.

    Attributes:
        lines: Each row's line in the file, from 1.
        headers: The lines above the first row, split as the rows are, nearest first.
        comments: Each comment line's text, by the number of rows above it.
    """

    path: Path
    rows: list[list[str]]
    lines: list[int]
    headers: list[list[str]] = field(default_factory=list)
    comments: dict[int, str] = field(default_factory=dict)

    @property
    def has_titles(self) -> bool:
        """Whether the line above the rows has a cell for each column."""
        return any(len(header) == len(self.rows[0]) for header in self.headers[:1])

    def cells(self, column: int) -> list[str]:
        """A column's text."""
        return [row[column].strip() for row in self.rows]

    def numbers(self, column: int, counts: bool = False) -> Array:
        """A column's numbers, with NaN for missing ones.

        `counts` says that the unit is small, such as mm, so the comma in 14,728 may mark thousands.
        """
        cells = self.cells(column)
        if mark := self._thousands_mark(cells, counts):
            cells = [cell.replace(mark, "") for cell in cells]
        with suppress(ValueError):
            return np.array(cells, dtype=float)
        # A comma among decimal points may be a typing error, so it is refused.
        mark = "." if any("." in cell for cell in cells) else ","
        numbers = np.full(len(cells), np.nan)
        wrong = np.zeros(len(cells), dtype=bool)
        for row, cell in enumerate(cells):
            try:
                if cell.lower() not in _MISSING:
                    numbers[row] = float(cell.replace(mark, ".").translate(_AS_PYTHON))
            except ValueError:
                wrong[row] = True
        if wrong.any():
            raise self.bad_rows(wrong, f"{cells[wrong.argmax()][:40]!r} is not a plain number")
        return numbers

    def _thousands_mark(self, cells: list[str], counts: bool) -> str:
        for decimal, mark in (".,", ",."):
            known = (cell for cell in cells if cell.lower() not in _MISSING)
            if not all(map(_GROUPED[mark].fullmatch, known)) or mark not in "".join(cells):
                continue
            # Two marks in one number leave no doubt, nor does 999 beside 1,000.
            unambiguous = rf"[{mark}]\d+[.,]|^\D?\d{{3}}$"
            if any(re.search(unambiguous, cell) for cell in cells):
                return mark
            if not counts:
                return ""
            sample = [cell.strip() for row in self.rows[:_SAMPLE_LINES] for cell in row]
            shown = {each for each, form in _DECIMAL.items() if any(map(form.search, sample))}
            if not shown and mark == ",":
                cell = max(cells, key=len)
                raise InputError(
                    f"{self.path}: the comma in {cell} may mark thousands or decimals; save the "
                    "numbers with decimal points, and no other mark."
                )
            return mark if shown == {decimal} else ""
        return ""

    def bad_row(self, row: int, problem: str) -> InputError:
        """The error for a row that cannot be used."""
        return _bad_line(self.path, self.lines[row], problem)

    def bad_rows(self, wrong: Mask, problem: str) -> InputError:
        """The error for the first of these rows or, if they are many, for the file's format."""
        line = self.lines[wrong.argmax()]
        if wrong.sum() < max(_MANY_BAD_ROWS, _MANY_BAD_SHARE * len(wrong)):
            return _bad_line(self.path, line, problem)
        return InputError(
            f"{self.path} is in an unknown format: {wrong.sum()} of its {len(wrong)} rows do not "
            f"fit, as line {line}: {problem}. See --columns in docs/formats.md."
        )


def read_table(path: Path, fewest_columns: int) -> TextTable:
    """The table that starts at the first line with that many numbers."""
    return parse_table(path, read_text(path), fewest_columns)


def parse_table(path: Path, text: str, fewest_columns: int) -> TextTable:
    """As `read_table`, for a file whose text was read already."""
    lines = [line.strip(" \ufeff\xa0") for line in text.split("\n")]
    whole, delimiter = _first_whole_row(path, lines, fewest_columns)
    start = _first_row(lines, whole, delimiter)
    above = (line.lstrip("#%/ ") for line in reversed(lines[:start]))
    table = TextTable(path, [], [], [split_titles(line, delimiter) for line in above])
    titles = set(lines[:start])
    sample = [line for line in lines[whole : whole + _SAMPLE_LINES] if _is_row(line, delimiter)]
    width = _width([_split(line, delimiter) for line in sample], table.headers, fewest_columns)
    ragged = []
    for number, line in enumerate(lines[start:], start + 1):
        if _COMMENT.match(line):
            table.comments[len(table.rows)] = line
        elif _is_row(line, delimiter) and line not in titles:
            cells = _split(line, delimiter)
            fits = len(cells) >= width and not any(cell.strip() for cell in cells[width:])
            ragged.append(0 if fits else len(cells))
            table.rows.append(cells[:width])
            table.lines.append(number)
    if any(ragged):
        problem = f"it has {next(filter(None, ragged))} values, and others {width}"
        raise table.bad_rows(np.array(ragged) > 0, problem)
    return table


def split_titles(line: str, delimiter: str) -> list[str]:
    """A header's titles, each with any unit in square brackets."""
    start = "" if delimiter == " " and line.startswith(("[", "(")) else r"\s*"
    closed_up = re.sub(start + _UNIT, lambda unit: f"[{unit[1].replace(' ', '')}]", line)
    return _split(closed_up, delimiter)


def _width(rows: list[list[str]], headers: list[list[str]], fewest_columns: int) -> int:
    """The width of most rows. Empty cells at their ends are columns only if a header names them."""
    rows = [row for row in rows if _filled(row) >= fewest_columns]
    filled, cells = mode(map(_filled, rows)), mode(map(len, rows))
    return max([filled, *(_filled(header) for header in headers if _filled(header) <= cells)])


def _filled(cells: list[str]) -> int:
    return max((count for count, cell in enumerate(cells, 1) if cell.strip()), default=0)


def _first_row(lines: list[str], whole: int, delimiter: str) -> int:
    """Rows above the first whole one may lack a reading, or hold a bad one: they are not titles."""
    width = len(_split(lines[whole], delimiter))
    for index in reversed(range(whole)):
        cells = _split(lines[index], delimiter)
        if not _is_row(lines[index], delimiter) or not 2 * _values(cells) >= width == len(cells):
            return index + 1
    return 0


def _values(cells: list[str]) -> int:
    return sum(bool(_VALUE.fullmatch(cell.strip())) for cell in cells)


def _first_whole_row(path: Path, lines: list[str], fewest_columns: int) -> tuple[int, str]:
    """The first line of numbers, and the delimiter that gives the largest share of numbers."""
    titles = 0
    for index, line in enumerate(lines):
        titles += not _VALUE.match(line)
        if titles > _MAX_TITLE_LINES:
            break
        if _COMMENT.match(line):
            continue
        splits = {delimiter: _split(line, delimiter) for delimiter in _DELIMITERS}
        shares = {
            d: _values(c) / _filled(c) for d, c in splits.items() if _values(c) >= fewest_columns
        }
        if shares:
            return index, max(shares, key=shares.__getitem__)
    last = "".join(list(filter(None, lines))[-1:])
    raise NoTableError(
        f"{path} is in an unknown format, with no rows of numbers in {fewest_columns} columns or "
        f"more; it ends in {last[:60]!r}. See docs/formats.md for what can be read."
    )


def _split(line: str, delimiter: str) -> list[str]:
    line = line[:_LONGEST_LINE]
    if delimiter == " ":
        line = _DATE_THEN_TIME.sub("T", line) if ":" in line else line
        return line.replace('"', "").split("#")[0].split()
    if '"' in line:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    return line.split(delimiter)


def _is_row(line: str, delimiter: str) -> bool:
    return bool(line.strip(delimiter + ' \t"')) and not _COMMENT.match(line)


def _bad_line(path: Path, line: int, problem: str) -> InputError:
    return InputError(f"{path}, line {line}: {problem}; fix or delete that line.")
