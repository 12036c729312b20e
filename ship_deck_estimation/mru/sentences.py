"""TSS1, `$PRDID` and `$PSXN,23`.

All three take roll as port up, as REP 103 does, and pitch as bow up, which is its opposite.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from operator import xor

_TSS1_HORIZONTAL_M_S2 = 0.0383
_TSS1_VERTICAL_M_S2 = 0.000625
_NORMAL, _REDUCED, _INVALID = range(3)


@dataclass(frozen=True)
class MruReading:
    """Angles in radians with the signs of REP 103; heave and its acceleration up.

    `heading` is clockwise from north, and NaN where unknown, as is heave without a lidar. A
    reading that is not `settled` is usable, but less accurate.
    """

    roll: float
    pitch: float
    heave_m: float
    heading: float = math.nan
    vertical_acceleration: float = 0.0
    horizontal_acceleration: float = 0.0
    settled: bool = True


def nmea_sentence(*fields: object) -> str:
    """An NMEA 0183 line of these fields, with its checksum."""
    body = ",".join(map(str, fields))
    return f"${body}*{reduce(xor, body.encode()):02X}\r\n"


def tss1(reading: MruReading | None) -> str:
    """`:XXAAAA MHHHHQMRRRR MPPPP`, heave up. Empty without a reading: it has no such flag."""
    if reading is None or math.isnan(reading.heave_m):
        return ""
    horizontal = min(round(abs(reading.horizontal_acceleration) / _TSS1_HORIZONTAL_M_S2), 0xFF)
    vertical = _clipped(reading.vertical_acceleration / _TSS1_VERTICAL_M_S2, 0x7FFF) & 0xFFFF
    # Its roll is the slope of the athwartship axis, and not the Euler angle.
    slope = math.asin(math.sin(reading.roll) * math.cos(reading.pitch))
    roll, pitch = math.degrees(slope), _degrees(reading)[1]
    heave_field, roll_field, pitch_field = (
        f"{_clipped(100 * value, 9999): 05d}" for value in (reading.heave_m, roll, pitch)
    )
    aiding = "U" if math.isnan(reading.heading) else "H"
    status = aiding if reading.settled else aiding.lower()
    return f":{horizontal:02X}{vertical:04X} {heave_field}{status}{roll_field} {pitch_field}\r\n"


def prdid(reading: MruReading | None) -> str:
    """`$PRDID,pitch,roll,heading`. Empty without a reading: it has no flag for "invalid"."""
    if reading is None:
        return ""
    roll, pitch = _degrees(reading)
    return nmea_sentence("PRDID", _decimal(pitch), _decimal(roll), _heading(reading))


def prdid_fixed(reading: MruReading | None) -> str:
    """`$PRDID,±ppp.pp,±rrr.rr,hhh.hh` with no checksum. An unknown heading is `000.00`."""
    if reading is None:
        return ""
    roll, pitch = (float(_decimal(angle)) for angle in _degrees(reading))
    return f"$PRDID,{pitch:+07.2f},{roll:+07.2f},{_heading(reading) or '0.00':0>6}\r\n"


def psxn(reading: MruReading | None) -> str:
    """`$PSXN,20` with the quality, then `$PSXN,23,roll,pitch,heading,heave` with heave down."""
    if reading is None:
        return nmea_sentence("PSXN", 20, _INVALID, _INVALID, _INVALID, _INVALID)
    quality = _NORMAL if reading.settled else _REDUCED
    heading = _heading(reading)
    # The first quality is that of a horizontal position, of which there is none.
    heave = "" if math.isnan(reading.heave_m) else _decimal(-reading.heave_m)
    others = quality if heave else _INVALID, _NORMAL if heading else _INVALID, quality
    qualities = nmea_sentence("PSXN", 20, _INVALID, *others)
    roll, pitch = map(_decimal, _degrees(reading))
    return qualities + nmea_sentence("PSXN", 23, roll, pitch, heading, heave)


FORMATS: dict[str, Callable[[MruReading | None], str]] = {
    "tss1": tss1,
    "prdid": prdid,
    "psxn": psxn,
    "prdid_fixed": prdid_fixed,
}


def _degrees(reading: MruReading) -> tuple[float, float]:
    return math.degrees(reading.roll), -math.degrees(reading.pitch)


def _clipped(value: float, limit: int) -> int:
    return max(-limit, min(round(value), limit))


def _decimal(value: float) -> str:
    return f"{round(value, 2) + 0.0:.2f}"  # Adding zero turns -0.0 into 0.0.


def _heading(reading: MruReading) -> str:
    if math.isnan(reading.heading):
        return ""
    return _decimal(round(math.degrees(reading.heading), 2) % 360)
