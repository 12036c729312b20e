"""Tables of numbers, as programs, people and spreadsheets write them."""

import csv
import re
from dataclasses import dataclass
from pathlib import Path
from statistics import mode

import numpy as np

from ship_deck_estimation.errors import InputError
from ship_deck_estimation.geometry.arrays import Array, Mask
from ship_deck_estimation.io.files.text_files import read_text

_DELIMITERS = (";", "\t", ",", "|", " ")
_MISSING = {"", "nan", "-nan", "-nan(ind)", "na", "n/a", "#n/a", "null", "none", "-"}
_VALUE = re.compile(
    r"[-+−]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?|[-+]?(nan|inf)|\d{4}[-/_]\d\d?[-/_]\d.*|\d\d?:\d\d:[\d.,]+",
    re.I,
)
_DATE_THEN_TIME = re.compile(r"(?<=\d{4}[-/]\d\d[-/]\d\d) (?=\d\d:)")
_UNIT = re.compile(r"\s*[\[(]([^\])]*)[\])]")
# A spreadsheet's #DIV/0! or #REF! in the first column starts no comment.
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?][,;\t])|%|//")
# A title block is short; past this many lines, a file is something else.
_MOST_TITLE_LINES = 1000
_LONGEST_LINE = 100_000
# The width of the table is that of most of its first rows.
_SAMPLE_LINES = 200
# With this many bad rows, and this share of them, it is the format that is wrong.
_MOST_BAD_ROWS, _MOST_BAD_SHARE = 5, 0.25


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
    headers: list[list[str]]
    comments: dict[int, str]

    def cells(self, column: int) -> list[str]:
        """A column's text."""
        return [row[column].strip() for row in self.rows]

    def numbers(self, column: int) -> Array:
        """A column's numbers, with NaN for missing ones. Decimal commas are understood."""
        try:
            return np.array([row[column] for row in self.rows], dtype=float)
        except ValueError:
            cells = self.cells(column)
        # A comma beside points may be for thousands, or a slip: it is not guessed at.
        mark = "." if any("." in cell for cell in cells) else ","
        numbers = np.full(len(cells), np.nan)
        wrong = np.zeros(len(cells), dtype=bool)
        for row, cell in enumerate(cells):
            try:
                if cell.lower() not in _MISSING:
                    numbers[row] = float(cell.replace(mark, ".").replace("−", "-"))
            except ValueError:
                wrong[row] = True
        if wrong.any():
            raise self.bad_rows(wrong, f"{cells[wrong.argmax()][:40]!r} is not a plain number")
        return numbers

    def bad_row(self, row: int, problem: str) -> InputError:
        """The error for a row that cannot be used."""
        return _bad_line(self.path, self.lines[row], problem)

    def bad_rows(self, wrong: Mask, problem: str) -> InputError:
        """The error for the first of these rows or, if they are many, for the file's format."""
        line = self.lines[wrong.argmax()]
        if wrong.sum() < max(_MOST_BAD_ROWS, _MOST_BAD_SHARE * len(wrong)):
            return _bad_line(self.path, line, problem)
        return InputError(
            f"{self.path} is in an unknown format: {wrong.sum()} of its {len(wrong)} rows do not "
            f"fit, as line {line}: {problem}. See docs/formats.md for what can be read."
        )


def read_table(path: Path, fewest_columns: int) -> TextTable:
    """The table that starts at the first line with that many numbers."""
    return parse_table(path, read_text(path), fewest_columns)


def parse_table(path: Path, text: str, fewest_columns: int) -> TextTable:
    """As `read_table`, for a file whose text was read already."""
    lines = [line.strip(" \ufeff\xa0") for line in text.split("\n")]
    whole, delimiter = _first_whole_row(path, lines, fewest_columns)
    start = _first_row(lines, whole, delimiter)
    above = (_UNIT.sub(_closed_up, line.lstrip("#%/ ")) for line in reversed(lines[:start]))
    table = TextTable(path, [], [], [_split(line, delimiter) for line in above], {})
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


def _width(rows: list[list[str]], headers: list[list[str]], fewest_columns: int) -> int:
    """That of most rows. Empty cells at their ends are columns only if a header names them."""
    rows = [row for row in rows if _filled(row) >= fewest_columns]
    filled, cells = mode(map(_filled, rows)), mode(map(len, rows))
    return max([filled, *(_filled(header) for header in headers if _filled(header) <= cells)])


def _filled(cells: list[str]) -> int:
    return max((count for count, cell in enumerate(cells, 1) if cell.strip()), default=0)


def _first_row(lines: list[str], whole: int, delimiter: str) -> int:
    """Rows above the first whole one may lack a reading, or hold a bad one: they are no titles."""
    width = len(_split(lines[whole], delimiter))
    for index in reversed(range(whole)):
        cells = _split(lines[index], delimiter)
        if not _is_row(lines[index], delimiter) or not 2 * _values(cells) >= width == len(cells):
            return index + 1
    return 0


def _values(cells: list[str]) -> int:
    return sum(bool(_VALUE.fullmatch(cell.strip())) for cell in cells)


def _first_whole_row(path: Path, lines: list[str], fewest_columns: int) -> tuple[int, str]:
    """The first line of numbers, and the delimiter that finds most of them in it."""
    titles = 0
    for index, line in enumerate(lines):
        titles += not _VALUE.match(line)
        if titles > _MOST_TITLE_LINES:
            break
        if _COMMENT.match(line):
            continue
        counts = [_values(_split(line, delimiter)) for delimiter in _DELIMITERS]
        if max(counts) >= fewest_columns:
            return index, _DELIMITERS[counts.index(max(counts))]
    raise NoTableError(
        f"{path} is in an unknown format, with no rows of numbers: "
        "see docs/formats.md for what can be read."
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


def _closed_up(unit: re.Match[str]) -> str:
    return f"[{unit[1].replace(' ', '')}]"


def _bad_line(path: Path, line: int, problem: str) -> InputError:
    return InputError(f"{path}, line {line}: {problem}; mend or delete that line.")
