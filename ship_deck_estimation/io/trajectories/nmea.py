"""A GNSS receiver's NMEA 0183 log as a track: GGA's fixes, GST's sigmas, and any attitudes."""

import re
from pathlib import Path

import numpy as np

from ship_deck_estimation.errors import InputError
from ship_deck_estimation.geometry import geodesy, so3
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.io.tables.sentences import Sentence, of_one_talker, read_sentences
from ship_deck_estimation.io.tables.stamps import DAY_S, date_seconds, past_midnight
from ship_deck_estimation.io.trajectories.conventions import fix_sigmas
from ship_deck_estimation.io.trajectories.rows import Rows

# The fields of roll, pitch and heading, the best kinds first. Two antennas give only a heading.
_ATTITUDES = {"PSXN,23": [0, 1, 2], "PASHR": [3, 4, 1], "PRDID": [1, 0, 2], "HDT": [0], "THS": [0]}
_ATTITUDES |= {"HPR": [1], "PSAT,HPR": [1], "PTNL,AVR": [1]}
# The field that marks a heading as invalid, and how.
_INVALID = {"THS": (1, "V"), "HPR": (4, "0"), "PTNL,AVR": (8, "0")}
_WITH_TIME = ("PASHR", "HPR", "PSAT,HPR", "PTNL,AVR")


def nmea_rows(path: Path, text: str, talkers: str = "") -> Rows:
    """The fixes at their own UTC times, with the attitudes if most fixes have one."""
    found, wanted = read_sentences(path, text), set(talkers.upper().split(",")) - {""}
    fixes = [each for each in found.get("GGA", []) if np.isfinite(each.time_of_day_s)]
    if not fixes:
        raise InputError(f"{path} is an NMEA log with no GGA fix: set the receiver to send GGA.")
    if unknown := wanted - {each.talker for kind in found.values() for each in kind}:
        raise InputError(
            f"{path} has no talker {min(unknown)}: name one such as {fixes[0].talker}."
        )
    fixes = of_one_talker(path, fixes, wanted)
    own = {each.talker for each in fixes}
    quality, hdop, altitude, geoid = _numbers(fixes, [5, 7, 8, 10]).T
    geoid[np.isnan(geoid)] = 0.0 if np.isnan(geoid).all() else np.nanmedian(geoid)
    sigmas_m = fix_sigmas(quality, hdop)
    if errors := [each for each in found.get("GST", []) if each.talker in own] or found.get("GST"):
        stated = _of_same_time(fixes, errors, [6, 5, 7])
        sigmas_m = np.where((stated > 0) & np.isfinite(sigmas_m), stated, sigmas_m)

    quaternions: Array = np.zeros((len(fixes), 4))
    conventions = "GGA fixes"
    for kind in (kind for kind in _ATTITUDES if kind in found):
        asked = wanted & {each.talker for each in found[kind]}
        angles = _attitudes(fixes, kind, of_one_talker(path, found[kind], asked - own or own))
        if np.isfinite(angles).all(axis=1).mean() > 0.5:
            quaternions = so3.to_quaternion_xyzw(geodesy.from_nautical(np.radians(angles)))
            conventions += f" with {kind}'s heading, clockwise from north"
            break
    positions = np.column_stack([_degrees(fixes, 1), _degrees(fixes, 3), altitude + geoid])
    return Rows(
        path.stem,
        str(path),
        _stamps(fixes, found),
        np.hstack([positions, quaternions]),
        np.zeros(len(fixes), dtype=np.int64),
        lambda row: f"line {fixes[row].line}",
        sigmas_m=sigmas_m,
        geodetic=True,
        conventions=(conventions,),
    )


def _numbers(sentences: list[Sentence], fields: list[int]) -> Array:
    return np.array([[each.number(field) for field in fields] for each in sentences])


def _degrees(fixes: list[Sentence], field: int) -> Array:
    degrees, minutes = np.divmod(_numbers(fixes, [field])[:, 0], 100)
    return (degrees + minutes / 60) * [-1 if f.fields[field + 1] in "SW" else 1 for f in fixes]


def _of_same_time(fixes: list[Sentence], others: list[Sentence], fields: list[int]) -> Array:
    by_time = dict(zip((o.time_of_day_s for o in others), _numbers(others, fields), strict=True))
    return np.array([by_time.get(fix.time_of_day_s, [np.nan] * len(fields)) for fix in fixes])


def _logged_s(sentences: list[Sentence]) -> Array:
    stamps = (each.stamp for each in sentences)
    return np.array(
        [float(s) if re.fullmatch(r"\d{10}(\.\d+)?", s) else date_seconds(s) for s in stamps]
    )


def _stamps(fixes: list[Sentence], found: dict[str, list[Sentence]]) -> Array:
    """GGA has only the time of day. The date is that of ZDA or RMC, or else the logger's."""
    stamps_s = past_midnight(np.array([each.time_of_day_s for each in fixes]))
    dated = found.get("ZDA") or found.get("RMC", [])
    days = ["".join(each.fields[1:4] if "ZDA" in found else each.fields[8]) for each in dated]
    days = [f"{day[4:].rjust(3, '0').rjust(4, '2')}-{day[2:4]}-{day[:2]}T00:00" for day in days]
    dates_s = np.array([date_seconds(day) for day in days]) + [each.time_of_day_s for each in dated]
    if not np.isfinite(dates_s).any():
        dated, dates_s = fixes, _logged_s(fixes)
    ahead_s = dates_s - np.interp([d.place for d in dated], [f.place for f in fixes], stamps_s)
    known = np.isfinite(ahead_s)
    return stamps_s + (DAY_S * np.round(np.median(ahead_s[known]) / DAY_S) if known.any() else 0.0)


def _attitudes(fixes: list[Sentence], kind: str, sentences: list[Sentence]) -> Array:
    """(n, 3) degrees for each fix, or NaN: from the sentence of its time, or the one next to it."""
    fields, (flag, invalid) = _ATTITUDES[kind], _INVALID.get(kind, (0, None))
    angles = _numbers(sentences, fields)
    angles[[each.fields[flag] == invalid for each in sentences]] = np.nan
    places, fix_places = (np.array([each.place for each in group]) for group in (sentences, fixes))
    after, order = np.searchsorted(places, fix_places), np.arange(len(fixes))
    sides = np.clip([after - 1, after], 0, len(places) - 1)
    gaps_s = np.abs(_logged_s(sentences)[sides] - _logged_s(fixes))
    if kind in _WITH_TIME:
        times_s = [np.array([each.time_of_day_s for each in group]) for group in (sentences, fixes)]
        own_gaps_s = np.abs(times_s[0][sides] - times_s[1])
        gaps_s = own_gaps_s if np.isfinite(own_gaps_s).all() else gaps_s
    if np.isfinite(gaps_s).all():
        side = np.where(after == 0, 1, gaps_s.argmin(axis=0))
    else:
        leads = places[0] < fix_places[0] and places[-1] < fix_places[-1]
        side = np.full(len(order), int(not leads))
    chosen = sides[side, order]
    adjacent = np.searchsorted(fix_places, places[chosen]) == order + side
    angles = np.where(adjacent[:, None], angles[chosen], np.nan)
    return np.pad(angles, ((0, 0), (3 - len(fields), 0)))
