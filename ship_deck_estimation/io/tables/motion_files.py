"""A ship's motion: `t,roll_deg,pitch_deg,heave_m`, as `deck.csv` has them; or an MRU's log."""

import math
from bisect import bisect
from pathlib import Path

import numpy as np

from ship_deck_estimation.errors import InputError
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.io.files.text_files import read_text
from ship_deck_estimation.io.tables.columns import Columns
from ship_deck_estimation.io.tables.sensor_logs import ordered_log
from ship_deck_estimation.io.tables.sentences import Sentence, is_sentence_log, read_sentences
from ship_deck_estimation.io.tables.stamps import past_midnight, read_stamps
from ship_deck_estimation.io.tables.text_tables import TextTable, parse_table
from ship_deck_estimation.io.tables.vocabulary import DEGREE

_USUAL_UNITS = {"roll": DEGREE, "pitch": DEGREE, "heave": 1.0}
_PREFERRED_KINDS = ("PSXN,23", "TSS1", "PASHR", "PRDID")
_LONGEST_INTERVAL_S = 2.0
_INVALID = 2


def read_motion(path: Path, rate_hz: float | None = None, names: str = "") -> tuple[Array, Array]:
    """Increasing stamps (N,), and roll, pitch and heave (N, 3) in SI, NaN where unknown.

    `rate_hz` is for a log of sentences that has no times, and `names` is `--columns`.
    """
    text = read_text(path)
    if is_sentence_log(text):
        t, motion = _from_sentences(path, read_sentences(path, text), rate_hz)
    else:
        columns = Columns(parse_table(path, text, fewest_columns=2), names)
        known = {
            name: columns.values(name, usual=unit, sparse=True)[:, 0]
            for name, unit in _USUAL_UNITS.items()
            if columns.has(name)
        }
        if not known:
            columns.need(*_USUAL_UNITS)
        unknown = np.full(len(columns.table.rows), np.nan)
        motion = np.column_stack([known.get(name, unknown) for name in _USUAL_UNITS])
        log = ordered_log(columns, motion, _LONGEST_INTERVAL_S)
        t, motion = log.t, log.values
    t, first = np.unique(t, return_index=True)
    return t, motion[first]


def _from_sentences(
    path: Path, found: dict[str, list[Sentence]], rate_hz: float | None
) -> tuple[Array, Array]:
    """Of several kinds in one log, the one with the most data is read."""
    kind = next((kind for kind in _PREFERRED_KINDS if kind in found), None)
    if kind is None:
        raise InputError(f"{path} holds no whole $PSXN,23, TSS1, $PASHR or $PRDID: log one too.")
    motion = np.array([_motion(kind, each, found.get("PSXN,20", [])) for each in found[kind]])
    fixes = sorted(each for name in ("ZDA", "GGA", "RMC") for each in found.get(name, []))
    clocks = found[kind] if kind == "PASHR" else fixes
    return _times(path, found[kind], clocks, rate_hz), motion * (DEGREE, -DEGREE, 1)


def _motion(kind: str, sentence: Sentence, qualities: list[Sentence]) -> tuple[float, float, float]:
    """Degrees of port up and of bow up, and metres up."""
    number = sentence.number
    if kind == "PRDID":
        return number(1), number(0), math.nan
    if kind == "PASHR":  # Makers differ in the sign of its heave.
        return number(3), number(4), math.nan
    if kind == "TSS1":  # Its roll is the slope of the athwartship axis, sin(roll) cos(pitch).
        sine = math.sin(number(2) / 100 * DEGREE) / math.cos(number(3) / 100 * DEGREE)
        if sentence.fields[1] == "?" or abs(sine) > 1:
            return math.nan, math.nan, math.nan
        return math.degrees(math.asin(sine)), number(3) / 100, number(0) / 100
    latest = qualities[: bisect(qualities, sentence)][-1:]
    heave, angles = (math.nan if latest and latest[0].number(n) == _INVALID else 1 for n in (1, 3))
    return number(0) * angles, number(1) * angles, -number(3) * heave


def _times(
    path: Path, sentences: list[Sentence], clocks: list[Sentence], rate_hz: float | None
) -> Array:
    """By `rate_hz`, else the logger's stamps, else the times in the `clocks`.

    Sentences that share a time, or have none, are spread evenly up to the next one.
    """
    index = np.arange(len(sentences))
    if rate_hz:
        return index / rate_hz
    marked = [each for each in sentences if each.stamp]
    if 2 * len(marked) > len(sentences):
        table = TextTable(path, [[each.stamp] for each in marked], [each.line for each in marked])
        marks = read_stamps(table, 0, _LONGEST_INTERVAL_S)
    else:
        marked = [each for each in clocks if math.isfinite(each.time_of_day_s)]
        marks = past_midnight(np.array([each.time_of_day_s for each in marked]))
    new = np.diff(marks, prepend=np.nan) != 0
    before = np.searchsorted([each.place for each in sentences], [each.place for each in marked])
    places, first = np.unique(before[new], return_index=True)
    if len(places) < 2:
        raise InputError(f"{path} has no times: give --rate, the sentences a second.")
    marks, beyond = marks[new][first], index - np.clip(index, places[0], places[-1])
    return np.interp(index, places, marks) + beyond * np.median(np.diff(marks) / np.diff(places))
