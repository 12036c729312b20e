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
}
_NANOSECOND_WORDS = {"nanosec", "nsec", "nsecs"}
_KIND_WORDS = {
    "quaternion": {"q", "quat", "quaternion", "orientation", "ori", "rot", "rotation"},
    "rate": {"w", "g", "gyr", "gyro", "gyroscope", "omega", "angular", "rate"},
    "position": {"p", "t", "pos", "position", "trans", "translation"},
}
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
    "dps": "deg",
    "°": "deg",
    "rad": "rad",
}


@dataclass(frozen=True)
class Column:
    """A column's place, and its unit where the header gives one: `s`, `ns`, `mm`, `deg`..."""

    index: int
    unit: str = ""


def name_columns(header: list[str]) -> dict[str, Column]:
    """The columns that a header names: `time`, `nanoseconds`, `position x`, `quaternion w`...

    The first of a name counts, except that a message's own stamp beats the time of its arrival.
    """
    columns: dict[str, Column] = {}
    for index, title in enumerate(header):
        words, unit = _words_and_unit(title)
        meaning = _meaning(words)
        if meaning and (meaning not in columns or (meaning == "time" and "stamp" in words)):
            columns[meaning] = Column(index, unit)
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
