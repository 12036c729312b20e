"""A table's columns by name, in SI: as its header names them, or as `--columns` does."""

import re
import shlex
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ship_deck_estimation.errors import InputError
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.io.tables.stamps import UnknownUnitError, read_stamps
from ship_deck_estimation.io.tables.text_tables import TextTable, split_titles
from ship_deck_estimation.io.tables.vocabulary import DEGREE, Column, read_title

_GPS_EPOCH_S, _WEEK_S = 315_964_800, 604_800
_SEXAGESIMAL = re.compile(
    r"([-+NSEW]?) ?(\d+(?:\.\d+)?)(?:[°: ]+(\d+(?:\.\d+)?))?(?:['′: ]+(\d+(?:\.\d+)?))?"
    r"[°'′\"″ ]*([NSEW]?)"
)


class Columns:
    """`given` replaces the header: names in the columns' order, with `-` for one to leave out.

    Attributes:
        named: Whether a header, or the user, has named the columns.
    """

    def __init__(self, table: TextTable, given: str = "") -> None:
        self.table, self.width = table, len(table.rows[0])
        self._columns = _header(table)
        self._titles = [column.title for column in self._columns] or table.rows[0]
        self.named = bool(given or self._columns)
        if given or not self._columns:
            self.assume(given)
        unknown = [c.title for c in self._columns if not (c.name and c.sure) and c.title != "-"]
        if given and any(unknown):
            raise InputError(
                f"--columns has no name '{max(unknown)}': see docs/formats.md, or give - for it."
            )
        if len(self._columns) != self.width:
            count, self._columns = len(self._columns), self._columns[: self.width]
            raise self.refusal(f"{count} columns are named, but its rows have {self.width}")

    def assume(self, names: str) -> None:
        """Name the first columns."""
        titles = split_titles(names, "," if "," in names else " ")
        self._columns = [read_title(each) for each in titles + ["-"] * (self.width - len(titles))]

    def __contains__(self, name: str) -> bool:
        return any(column.name == name and column.sure for column in self._columns)

    def has(self, *group: str, otherwise: str = "") -> bool:
        """Whether all these columns are there. An incomplete or misspelt group is an error."""
        missing = [name for name in group if name not in self]
        seen = [column.title for column in self._columns if column.name in group]
        if missing and seen:
            problem = f"it has {', '.join(seen)}, but nothing that is surely {', '.join(missing)}"
            raise self.refusal(problem + f" rather than {otherwise}" * bool(otherwise), *group)
        return not missing

    def need(self, *group: str) -> None:
        """Refuse a table without this group."""
        if not self.has(*group):
            raise self.refusal(f"no column is named {', '.join(group)}", *group)

    def unnamed(self) -> list[int]:
        """The indices of the columns with unknown titles, except those marked `-`."""
        return [n for n, each in enumerate(self._columns) if not each.name and each.title != "-"]

    def unit(self, name: str) -> str:
        """The column's unit as the header gives it; empty if it gives none."""
        return self._columns[self.place(name)].unit

    def place(self, name: str) -> int:
        """The index of the first column of this name. For `t`, a header's stamp is preferred."""
        self.need(name)
        places = [n for n, each in enumerate(self._columns) if each.name == name and each.sure]
        return min(places, key=lambda n: not re.search(r"\bstamp", self._columns[n].title))

    def values(self, *names: str, usual: float = 1.0, sparse: bool = False) -> Array:
        """(n, k) in SI. `usual` is the unit where none is named; `sparse` allows empty columns."""
        self.need(*names)
        for name in () if sparse else names:
            if not any(self.table.cells(self.place(name))):
                raise InputError(f"{self.table.path}: the column {name} is empty; fill it in.")
        return np.column_stack([self._values(self.place(name), usual) for name in names])

    def degrees(self, name: str) -> Array:
        """(n,) `lat` or `lon`. Minutes, seconds and the hemisphere may be in its cell or beside."""
        place, table = self.place(name), self.table
        parts = [_SEXAGESIMAL.fullmatch(cell) for cell in table.cells(place)]
        if any(part and (part[3] or part[5] or part[1].isalpha()) for part in parts):
            angles = np.array([_decimal_degrees(part) for part in parts])
        else:
            angles = self.values(name, usual=DEGREE)[:, 0] / DEGREE
        for after, column in enumerate(self._columns[place + 1 : place + 4], place + 1):
            if set(table.cells(after)) <= {"N", "S", "E", "W", ""}:
                return np.where(np.isin(table.cells(after), ["S", "W"]), -np.abs(angles), angles)
            if column.name != name or (column.size or 1) >= DEGREE:
                break
            angles = angles + np.copysign(self._values(after, DEGREE) / DEGREE, angles)
        return angles

    def stamps(self, longest_s: float = 60.0) -> Array:
        """(n,) seconds, NaN where missing. `longest_s` bounds the usual interval of such rows."""
        place = self.place("t")
        if "week" in self or "nanosec" in self:
            stamps = self._values(place, 1.0)
            if "week" in self:
                return _GPS_EPOCH_S + _WEEK_S * self.values("week")[:, 0] + stamps
            return stamps + 1e-9 * self.values("nanosec")[:, 0]
        if self.unit("t") and ":" not in self.table.rows[0][place]:
            return self._values(place, 1.0)
        try:
            return read_stamps(self.table, place, longest_s)
        except UnknownUnitError as error:
            raise self.refusal(error.problem, f"t[{error.likely}]") from None

    def refusal(self, problem: str, *wanted: str) -> InputError:
        """An error that lists the columns, and suggests a `--columns` for the `wanted` ones."""
        columns = list(self._columns)
        group = [read_title(title) for title in wanted]
        group += [Column("t", "t")] * ("t" not in self and not self.named and "qw" not in wanted)
        names = {each.name for each in group} | {"t"}
        for each in sorted(group, key=lambda each: each.name != "t"):
            places = [n for n, column in enumerate(columns) if column.name == each.name]
            axis = [n for n, c in enumerate(columns) if c.name == each.name[-1] not in names]
            free = [n for n, column in enumerate(columns) if not column.name]
            if not (places := places or axis or free):  # Suggest leaving the group out.
                columns = [Column("-") if c.name in names - {"t"} else c for c in columns]
                break
            columns[places[0]] = replace(each, unit=each.unit or columns[places[0]].unit)
        titles = [c.name + f"[{c.unit}]" * bool(c.unit) if c.name else "-" for c in columns]
        option = shlex.quote(f"{self.table.path.name}={re.sub('(,-)+$', '', ','.join(titles))}")
        return InputError(
            f"{self.table.path}: {problem}. Its columns are {', '.join(self._titles):.300}. "
            f"Say what each is, in a header or probably with --columns {option}"
        )

    def _values(self, place: int, usual: float) -> Array:
        column = self._columns[place]
        if column.size is None:
            raise self.refusal(f"the unit of {column.title} is unknown", f"{column.name}[UNIT]")
        size = column.size if column.unit else usual
        return size * self.table.numbers(place, counts=size <= 0.01)


def _header(table: TextTable) -> list[Column]:
    """The nearest line above the rows that names columns, with any line of units below it."""
    width, units = len(table.rows[0]), []
    for titles in table.headers:
        if len(titles) == 1:  # A comment may separate its names by spaces, above rows with commas.
            titles = titles[0].split()
        columns = [read_title(title) for title in _expand_titles(titles, table.rows[0])]
        while len(columns) > width and not (columns[-1].title and columns[0].name):
            columns.pop(0 if columns[-1].title else -1)  # Prose, as "columns:", may stand first.
        known = sum(bool(column.name) and column.sure for column in columns)
        as_units = [read_title(f"x [{title.strip('[] ')}]") for title in titles]
        fitting = [any(replace(u, name=n).size for n in ("t", "x", "wx", "ax")) for u in as_units]
        if len(titles) == width and all(fitting) and any(each.unit for each in as_units):
            units = [each.unit for each in as_units]
        elif known >= (min(2, width - 1) if len(columns) == width else max(3, len(columns) / 2)):
            with suppress(ValueError):
                pairs = zip(columns, units, strict=True)
                columns = [replace(each, unit=each.unit or unit) for each, unit in pairs]
            return columns
    return []


def _expand_titles(titles: list[str], row: list[str]) -> list[str]:
    """RTKLIB has one title for a week and its seconds, and one for degrees, minutes and seconds."""
    expanded = []
    for title in titles:
        name, _, unit = title.strip().partition("[")
        if name == "GPST" and len(titles) < len(row) and re.fullmatch(r" *\d{4}", row[0]):
            expanded += ["week", "t[s]"]
        elif unit.startswith("d'") and len(titles) < len(row):
            expanded += [name, f"{name}[min]", f"{name}[s]"]
        else:
            expanded.append(title)
    return expanded


def _decimal_degrees(parts: re.Match[str] | None) -> float:
    if parts is None:
        return np.nan
    size = float(parts[2]) + float(parts[3] or 0) / 60 + float(parts[4] or 0) / 3600
    return -size if {parts[1], parts[5]} & set("-SW") else size
