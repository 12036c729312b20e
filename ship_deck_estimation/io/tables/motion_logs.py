"""A motion reference unit's sentences as they were logged: `$PSXN,23`, TSS1 or `$PRDID`."""

import logging
import math
import re
from collections import defaultdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pynmea2

from ship_deck_estimation.errors import InputError
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.io.tables.stamps import past_midnight, read_stamps
from ship_deck_estimation.io.tables.text_tables import TextTable

logger = logging.getLogger(__name__)

DEFAULT_RATE_HZ = 25.0

_TSS1 = re.compile(r":[0-9A-F]{6} ([-+ ]\d{4})([A-Z?])([-+ ]\d{4}) ([-+ ]\d{4})", re.IGNORECASE)
_NMEA = re.compile(r"\$(PSXN,2[03]|PRDID|\w\w(?:ZDA|GGA|RMC)),[^*$\s\";]*(\*\w*)?")
_MOTION = re.compile(rf"\$PSXN,|\$PRDID,|{_TSS1.pattern}", re.IGNORECASE)
# What loggers write beside a sentence, the fullest first.
_STAMPS = [
    re.compile(r"\d{4}[-/]\d\d[-/]\d\d[T ]\d\d:\d\d:\d\d([.,]\d+)?(Z|[-+]\d\d:?\d\d)?"),
    re.compile(r"\d{4}([-_T]\d\d){5}([-_.]\d+)?"),
    re.compile(r"\d\d?:\d\d:\d\d([.,]\d+)?"),
    re.compile(r"(?<![\w.])\d+([.,]\d+)?(?![\w.])"),
]
_FULLEST_FIRST = ("$PSXN,23", "TSS1", "$PRDID")
_INVALID = 2
_UNKNOWN = (math.nan, math.nan, math.nan)


class _Sentence(NamedTuple):
    line: int
    stamp: str
    motion: tuple[float, float, float]
    """Roll and pitch in degrees, and heave, with the signs of REP 103."""


def is_motion_log(text: str) -> bool:
    """Whether the text holds such sentences."""
    return bool(_MOTION.search(text))


def parse_motion_log(path: Path, text: str, rate_hz: float | None = None) -> tuple[Array, Array]:
    """As `read_motion`. Of several formats in one log, the fullest is read.

    Times are the logger's stamps, else those of the GNSS sentences in between, else by `rate_hz`.
    """
    log = _Log()
    for number, line in enumerate(text.split("\n"), 1):
        log.add(number, line)
    if log.damaged:
        logger.warning("%s: skipped %d damaged sentences; check the link.", path, log.damaged)
    kind = next((kind for kind in _FULLEST_FIRST if kind in log.sentences), None)
    if kind is None:
        raise InputError(f"{path} holds no whole $PSXN,23, TSS1 or $PRDID sentence: log one too.")
    sentences = log.sentences[kind]
    t, first = np.unique(_times(path, sentences, log.fixes, rate_hz), return_index=True)
    return t, np.array([each.motion for each in sentences])[first] * (np.pi / 180, np.pi / 180, 1)


class _Log:
    """Lines go in. `sentences` holds them by format, and `fixes` the lines' times of day."""

    def __init__(self) -> None:
        self.sentences: defaultdict[str, list[_Sentence]] = defaultdict(list)
        self.fixes: list[tuple[int, float]] = []
        self.damaged = 0
        self._heave_valid = self._angles_valid = True

    def add(self, number: int, line: str) -> None:
        if found := _TSS1.search(line):
            self.sentences["TSS1"].append(_Sentence(number, _stamp(line, found), _tss1(found)))
        elif found := _NMEA.search(line):
            try:
                # Only $PRDID may go without a checksum. Elsewhere its lack shows a cut line.
                parsed = pynmea2.parse(found[0], check=found[1] != "PRDID")
                self._add_nmea(found[1], parsed, number, _stamp(line, found))
            except (ValueError, AttributeError):
                self.damaged += 1

    def _add_nmea(self, name: str, parsed: Any, number: int, stamp: str) -> None:
        if name == "PSXN,20":
            self._heave_valid = parsed.hgt_qual != _INVALID
            self._angles_valid = parsed.rp_qual != _INVALID
        elif name == "PSXN,23":
            angles = _angles(parsed) if self._angles_valid else _UNKNOWN[:2]
            heave = -_number(parsed.heave) if self._heave_valid else math.nan
            self.sentences["$PSXN,23"].append(_Sentence(number, stamp, (*angles, heave)))
        elif name == "PRDID":
            if len(parsed.data) < 4:
                raise ValueError("The sentence is cut off.")
            self.sentences["$PRDID"].append(_Sentence(number, stamp, (*_angles(parsed), math.nan)))
        elif time := parsed.timestamp:
            seconds = 3600 * time.hour + 60 * time.minute + time.second + time.microsecond / 1e6
            self.fixes.append((number, seconds))


def _number(field: Any) -> float:
    return math.nan if field is None else float(field)


def _angles(parsed: Any) -> tuple[float, float]:
    return _number(parsed.roll), -_number(parsed.pitch)


def _tss1(found: re.Match[str]) -> tuple[float, float, float]:
    """Its roll is the slope of the athwartship axis: sin(that) = sin(roll) cos(pitch)."""
    heave, slope, bow_up = (int(found[group]) / 100 for group in (1, 3, 4))
    sine = math.sin(math.radians(slope)) / math.cos(math.radians(bow_up))
    if found[2] == "?" or abs(sine) > 1:
        return _UNKNOWN
    return math.degrees(math.asin(sine)), -bow_up, heave


def _stamp(line: str, sentence: re.Match[str]) -> str:
    beside = f"{line[: sentence.start()]} {line[sentence.end() :]}"
    return next((found[0] for form in _STAMPS if (found := form.search(beside))), "")


def _times(
    path: Path, sentences: list[_Sentence], fixes: list[tuple[int, float]], rate_hz: float | None
) -> Array:
    """Sentences that share a stamp, or have none, are spread evenly up to the next one."""
    lines = np.array([each.line for each in sentences])
    stamped = [each for each in sentences if each.stamp]
    if 2 * len(stamped) > len(sentences):
        marked = [each.line for each in stamped]
        marks = read_stamps(TextTable(path, [[each.stamp] for each in stamped], marked, [], {}), 0)
    else:
        marked = [line for line, _ in fixes]
        marks = past_midnight(np.array([seconds for _, seconds in fixes])) if fixes else np.zeros(0)
    new = np.diff(marks, prepend=np.nan) != 0
    places, first = np.unique(np.searchsorted(lines, marked)[new], return_index=True)
    marks, index = marks[new][first], np.arange(len(lines))
    if rate_hz or len(marks) < 2:
        if not rate_hz:
            logger.warning(
                "%s has no times, so %g Hz is assumed: give --rate.", path, DEFAULT_RATE_HZ
            )
        return index / (rate_hz or DEFAULT_RATE_HZ)
    beyond = index - np.clip(index, places[0], places[-1])
    return np.interp(index, places, marks) + beyond * np.median(np.diff(marks) / np.diff(places))
