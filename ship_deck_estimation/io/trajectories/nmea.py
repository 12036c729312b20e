"""A GNSS receiver's NMEA 0183 log as a track: GGA's fixes, GST's sigmas and HDT's headings."""

import logging
import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np
import pynmea2  # type: ignore[import-untyped]

from ship_deck_estimation.errors import InputError
from ship_deck_estimation.geometry import geodesy, so3
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.io.tables.stamps import DAY_S, date_seconds, past_midnight
from ship_deck_estimation.io.trajectories.conventions import fix_sigmas
from ship_deck_estimation.io.trajectories.rows import Rows

_ANY_SENTENCE = re.compile(r"\$[A-Z]{4,6}[,;\t]")
# Whatever a logger or a spreadsheet puts around a sentence is passed over.
_SENTENCE = re.compile(r"\$[A-Z]{2}(GGA|GST|HDT|RMC|ZDA)[,;\t][^*$]*(\*[0-9A-Fa-f]{2})?")
_AS_SENT = str.maketrans(";\t", ",,", '" ')
_SNIFFED_CHARACTERS = 20_000
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Sentences:
    """All sentences of one type: (n,) lines, the logger's stamps or NaN, and (n, k) numbers."""

    lines: Array
    logged_s: Array
    numbers: Array


def is_nmea(text: str) -> bool:
    """Whether a file's text is a log of NMEA sentences."""
    return len(_ANY_SENTENCE.findall(text[:_SNIFFED_CHARACTERS])) > 1


def nmea_rows(path: Path, text: str) -> Rows:
    """The fixes at their own UTC times, with the headings if most fixes have one."""
    found = _parse(path, text)
    if "GGA" not in found:
        raise InputError(f"{path} is an NMEA log with no GGA fix: set the receiver to send GGA.")
    fixes = found["GGA"]
    time_of_day_s, latitude, longitude, height, quality, hdop = fixes.numbers.T
    sigmas_m = fix_sigmas(quality, hdop)
    if "GST" in found:
        errors = found["GST"].numbers
        by_time = dict(zip(errors[:, 0], errors[:, 1:], strict=True))
        stated = np.array([by_time.get(t, np.zeros(3)) for t in time_of_day_s])
        sigmas_m = np.where((stated > 0) & np.isfinite(sigmas_m), stated, sigmas_m)

    headings = _headings(fixes, found["HDT"]) if "HDT" in found else np.full(len(height), np.nan)
    oriented = bool(np.isfinite(headings).mean() > 0.5)
    quaternions = so3.to_quaternion_xyzw(geodesy.from_nautical(np.outer(headings, [0, 0, 1])))
    return Rows(
        path.stem,
        str(path),
        _stamps(found),
        np.column_stack([latitude, longitude, height, quaternions]),
        np.zeros(len(height), dtype=np.int64),
        lambda row: f"line {fixes.lines[row]:.0f}",
        sigmas_m=sigmas_m,
        oriented=oriented,
        geodetic=True,
        conventions=("GGA fixes" + " with HDT's heading, clockwise from north" * oriented,),
    )


def _parse(path: Path, text: str) -> dict[str, _Sentences]:
    rows, damaged = defaultdict(list), 0
    for number, line in enumerate(text.split("\n"), 1):
        for match in _SENTENCE.finditer(line):
            try:
                sentence = pynmea2.parse(match[0].translate(_AS_SENT).upper())
                numbers = list(_numbers(sentence))
            except pynmea2.ParseError:
                damaged += 1
            except (ValueError, TypeError, AttributeError):  # Empty fields: there is no fix yet.
                continue
            else:
                rows[match[1]].append([number, _logged_s(line[: match.start()]), *numbers])
    if damaged:
        _log.warning("%s: %d sentences with a wrong checksum are left out.", path, damaged)
    tables = {kind: np.array(each) for kind, each in rows.items()}
    return {kind: _Sentences(t[:, 0], t[:, 1], t[:, 2:]) for kind, t in tables.items()}


def _numbers(sentence: Any) -> Iterator[float]:
    kind = sentence.sentence_type
    if kind == "HDT":
        yield np.radians(float(sentence.heading))
        return
    time = sentence.timestamp
    yield 3600 * time.hour + 60 * time.minute + time.second + time.microsecond / 1e6
    if kind == "GGA":
        yield from (sentence.latitude, sentence.longitude)
        yield float(sentence.altitude or 0) + float(sentence.geo_sep or 0)
        yield int(sentence.gps_qual) if sentence.lat and sentence.lon else 0
        yield float(sentence.horizontal_dil or 1)
    elif kind == "GST":
        sigmas = sentence.std_dev_longitude, sentence.std_dev_latitude, sentence.std_dev_altitude
        yield from map(float, sigmas)
    else:
        yield (sentence.datestamp - date(1970, 1, 1)).total_seconds()


def _logged_s(prefix: str) -> float:
    prefix = prefix.strip(' \t,;|"[]')
    return float(prefix) if re.fullmatch(r"\d{10}(\.\d+)?", prefix) else date_seconds(prefix)


def _stamps(found: dict[str, _Sentences]) -> Array:
    """GGA has only the time of day. The date is that of RMC or ZDA, or else the logger's."""
    fixes = found["GGA"]
    stamps_s = past_midnight(fixes.numbers[:, 0])
    dated = found.get("ZDA") or found.get("RMC")
    lines, dates_s = (dated.lines, dated.numbers.sum(1)) if dated else (fixes.lines, fixes.logged_s)
    ahead_s = dates_s - np.interp(lines, fixes.lines, stamps_s)
    known = np.isfinite(ahead_s)
    return stamps_s + (DAY_S * np.round(np.median(ahead_s[known]) / DAY_S) if known.any() else 0.0)


def _headings(fixes: _Sentences, headings: _Sentences) -> Array:
    """(n,) each fix's heading, or NaN. HDT has no time, so it is the one next to the fix."""
    order = np.arange(len(fixes.lines))
    after = np.searchsorted(headings.lines, fixes.lines)
    sides = np.clip([after - 1, after], 0, len(headings.lines) - 1)
    waits_s = np.abs(headings.logged_s[sides] - fixes.logged_s)
    if np.isfinite(waits_s).all():
        side = np.where(after == 0, 1, waits_s.argmin(axis=0))
    else:
        leads = headings.lines[0] < fixes.lines[0] and headings.lines[-1] < fixes.lines[-1]
        side = np.full(len(order), int(not leads))
    chosen = sides[side, order]
    adjacent = np.searchsorted(fixes.lines, headings.lines[chosen]) == order + side
    return np.where(adjacent, headings.numbers[chosen, 0], np.nan)
