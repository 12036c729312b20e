"""Which column of a trajectory file is which, from its header."""

import re
from dataclasses import dataclass

_TIME_WORDS = {
    "t",
    "ts",
    "time",
    "times",
    "timestamp",
    "stamp",
    "datetime",
    "sec",
    "secs",
    "seconds",
    "utc",
    "gpst",
    "gpstime",
}
_NANOSECOND_WORDS = {"nanosec", "nsec", "nsecs"}
_KIND_WORDS = {
    "quaternion": {"q", "quat", "quaternion", "orientation", "ori", "rot", "rotation"},
    "rate": {"w", "g", "gyr", "gyro", "gyroscope", "omega", "angular", "rate"},
    "position": {"p", "t", "pos", "position", "trans", "translation"},
}
# Quantities with a name of their own, which words such as `gps` or `utm` may go with.
_NAMES = {
    "latitude": {"lat", "latitude"},
    "longitude": {"lon", "long", "lng", "longitude"},
    "east": {"e", "east", "easting"},
    "north": {"n", "north", "northing"},
    "height": {"h", "u", "up", "alt", "altitude", "height", "hgt", "elevation", "ele", "elev"},
    "down": {"d", "down"},
    "roll": {"roll"},
    "pitch": {"pitch"},
    "yaw": {"yaw"},
    "heading": {"heading", "hdg", "azimuth"},
    "quality": {"quality", "qual"},
    "hdop": {"hdop"},
}
_QUALIFIERS = {
    *("gps", "gnss", "ins", "nav", "field", "fix", "utm", "grid", "enu", "ned", "wgs84"),
    *("pos", "position", "pose", "att", "attitude", "euler", "angle", "orientation", "true"),
    *("ell", "ellipsoid", "ellipsoidal", "msl"),
}
_SIGMA_WORDS = {"sigma", "sig", "std", "stdev", "stddev", "sd", "accuracy"}
_SIGMA_AXES = {
    "x": {"x", *_NAMES["east"], *_NAMES["longitude"]},
    "y": {"y", *_NAMES["north"], *_NAMES["latitude"]},
    "level": {"", "h", "xy", "horizontal", "horiz", "hor"},
    "z": {"z", "v", "vertical", "vert", *_NAMES["height"]},
}
# As RTKLIB, u-blox and gpsd have them.
_SHORT_SIGMAS = {"sde": "x", "sdn": "y", "sdu": "z", "hacc": "level", "vacc": "z"}
_SHORT_SIGMAS |= {"eph": "level", "epv": "z"}
_UNIT_SPELLINGS = {
    "s": "s",
    "ms": "ms",
    "us": "us",
    "µs": "us",
    "μs": "us",
    "usec": "us",
    "ns": "ns",
    "m": "m",
    "cm": "cm",
    "mm": "mm",
    "deg": "deg",
    "degrees": "deg",
    "dps": "deg",
    "°": "deg",
    "rad": "rad",
    "radians": "rad",
}


@dataclass(frozen=True)
class Column:
    """A column's place, and its unit where the header gives one: `s`, `ns`, `mm`, `deg`..."""

    index: int
    unit: str = ""
    title: str = ""


def name_columns(header: list[str]) -> dict[str, Column]:
    """The columns that a header names: `time`, `nanoseconds`, `position x`, `heading`, `sigma z`...

    The first of a name counts, except that a message's own stamp beats the time of its arrival.
    """
    columns: dict[str, Column] = {}
    for index, title in enumerate(header):
        words, unit = _words_and_unit(title)
        meaning = _meaning(words)
        if meaning and (meaning not in columns or (meaning == "time" and "stamp" in words)):
            columns[meaning] = Column(index, unit, title.strip())
    return columns


def _words_and_unit(title: str) -> tuple[list[str], str]:
    name, _, bracketed = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", title).lower().partition("[")
    words = re.findall(r"[^\W_]+", name)
    if bracketed:
        unit = re.sub(r"(?<=.)(/s|s\^-1)$", "", bracketed.strip("] "))
    elif words[-2:] in (["deg", "s"], ["rad", "s"]):
        unit, words = words[-2], words[:-2]
    elif len(words) > 1 and words[-1] in _UNIT_SPELLINGS:
        unit = words.pop()
    else:
        unit = ""
    return words, _UNIT_SPELLINGS.get(unit, "")


def _meaning(words: list[str]) -> str | None:
    if not words:
        return None
    if words[-1] in _NANOSECOND_WORDS:
        return "nanoseconds"
    if words[-1] in _TIME_WORDS or words[0] in {"time", "timestamp"}:
        return "time"
    if named := _named_quantity(words):
        return named
    if words[-1] in ("q0", "q1", "q2", "q3"):
        return f"quaternion {'wxyz'[int(words[-1][1])]}"
    if len(words) == 2 and words[0] in tuple("xyzw") and words[1] not in tuple("xyzw"):
        words = words[::-1]
    axis, kind_words = words[-1][-1], {*words[:-1], words[-1][:-1]} - {""}
    if axis not in "xyzw":
        return None
    if not kind_words:
        return "quaternion w" if axis == "w" else f"position {axis}"
    kinds = (kind for kind, known in _KIND_WORDS.items() if kind_words & known)
    return next((f"{kind} {axis}" for kind in kinds), None)


def _named_quantity(words: list[str]) -> str | None:
    core = [word for word in words if word not in _QUALIFIERS]
    name = "".join(word for word in core if word not in _SIGMA_WORDS)
    if name in _SHORT_SIGMAS:
        return f"sigma {_SHORT_SIGMAS[name]}"
    if _SIGMA_WORDS.intersection(core):
        axis = next((axis for axis, known in _SIGMA_AXES.items() if name in known), "other")
        return f"sigma {axis}"
    return next((quantity for quantity, known in _NAMES.items() if name in known), None)
