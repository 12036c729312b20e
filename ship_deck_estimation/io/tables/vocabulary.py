"""What a column's title means. All tables share these names and units; see docs/formats.md."""

import math
import re
import unicodedata
from dataclasses import dataclass
from difflib import get_close_matches


def _by_word(**spellings: str) -> dict[str, str]:
    return {word: name for name, words in spellings.items() for word in (name, *words.split())}


DEGREE, GRAVITY = math.pi / 180, 9.80665
SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_ANGLES = {"rad": 1.0, "mrad": 1e-3, "deg": DEGREE}
_RATES = {f"{unit}s": size for unit, size in _ANGLES.items()}
_FORCES = {"ms2": 1.0, "g": GRAVITY, "mg": GRAVITY / 1000}
# Each unit in SI, without its punctuation, by the names that it goes with.
_UNITS = {
    "t": SECONDS | {"min": 60.0, "h": 3600.0},
    "roll|pitch|yaw|heading|rotvec_.": _ANGLES,
    "lat|lon": _ANGLES | {"min": DEGREE / 60, "s": DEGREE / 3600},
    "w.": _ANGLES | _RATES,  # PX4 calls its rates gyro_rad.
    "a.": _FORCES,
    "q.|quality|hdop|week|nanosec": {},
    ".*": {"m": 1.0, "cm": 1e-2, "mm": 1e-3, "km": 1e3, "ft": 0.3048, "in": 0.0254},
}
_ANY_UNIT = {unit for units in _UNITS.values() for unit in units}
_UNIT_SPELLINGS = _by_word(s="sec secs second seconds", ms="msec millis milliseconds", ft="feet")
_UNIT_SPELLINGS |= _by_word(us="μs usec micros microseconds", ns="nanos nanoseconds", rad="radians")
_UNIT_SPELLINGS |= _by_word(m="meter meters metre metres", ms2="mss mps2 msec2", deg="degrees")
_UNIT_SPELLINGS |= _by_word(degs="dps degs1 degsec", rads="rads1 radsec radps")

# Titles that imply their unit: Arduino's and Xsens's among them.
_CLOCKS = {"sec": "s", "seconds": "s", "millis": "ms", "micros": "us", "sampletimefine": "0.1ms"}
_CLOCKS |= {"timensec": "ns"}
_TIME_WORDS = "ts time times timestamp stamp datetime secs elapsed utc gpst gpstime tow sow"
_NAMES = _by_word(t=" ".join([_TIME_WORDS, *_CLOCKS]), nanosec="nsec nsecs", week="wn gpsweek")
_NAMES |= _by_word(lat="latitude", lon="long lng longitude", east="e easting", north="n northing")
_NAMES |= _by_word(height="h u up alt altitude hgt elevation ele elev", down="d", heave="")
_NAMES |= _by_word(roll="", pitch="", yaw="", heading="hdg azimuth", range="r dist distance")
_NAMES |= _by_word(quality="qual", hdop="", qw="q0", qx="q1", qy="q2", qz="q3")
# As RTKLIB, u-blox and gpsd have them.
_NAMES |= _by_word(sigma_x="sde", sigma_y="sdn", sigma_z="sdu vacc epv", sigma_xy="hacc eph")
# Makers order and sign these angles differently, so a user must confirm them.
_LIKELY_NAMES = _by_word(roll="phi c gamma", pitch="theta b beta", yaw="psi a alpha kappa")
# A vector's name is its kind and its axis. Of several kinds in one title, the first counts.
_KINDS = _by_word(a="f alpha acc accel acceleration accelerometer force")
_KINDS |= _by_word(w="g gyr gyro gyroscope omega angular rate", rotvec_="rotvec rvec rv")
_KINDS |= _by_word(q="quat quaternion orientation ori rot rotation")
_KINDS |= dict.fromkeys(("p", "t", "pos", "position", "trans", "translation", "ecef"), "")
_SIGMA_AXES = _by_word(x="east lon", y="north lat", xy="h horizontal horiz hor")
_SIGMA_AXES |= _by_word(z="v vertical vert height") | {"": "xy"}
_SIGMA = re.compile("sigma|sig|std|stdev|stddev|sd|accuracy")
# Words that do not change a meaning, and words that make it another quantity.
_QUALIFIER = re.compile(
    "gps|gnss|ins|imu|mru|nav|field|fix|utm|grid|enu|ned|wgs|84|wgs84|baseline|pos|position|pose|"
    "att|attitude|euler|angle|orientation|true|ell|ellipsoid|ellipsoidal|msl|unix|epoch|posix"
)
_OTHER = re.compile(
    r"^b |\b(bias|cov|covariance|var|mag|user|free|gravity|delta|min|max|angular acc)"
)
_CHANGE = re.compile(r"\b(rate|speed|vel|velocity|acc|accel|error|err|status)\b")


@dataclass(frozen=True)
class Column:
    """A title's meaning: a name such as `wx`, or none, and its unit as written.

    Attributes:
        sure: False where the title only resembles the name.
    """

    title: str
    name: str = ""
    unit: str = ""
    sure: bool = True

    @property
    def size(self) -> float | None:
        """The unit in SI, such as that of `mm` or `1e-7deg`; None if it does not fit the name."""
        units = next(units for names, units in _UNITS.items() if re.fullmatch(names, self.name))
        factor = re.match(r"\d+(\.\d+)?(e-?\d+)?|", self.unit)
        assert factor
        size = units.get(_plain(self.unit[factor.end() :])) if units and self.unit else 1.0
        return size and size * float(factor[0] or 1)


def read_title(title: str) -> Column:
    """From the likes of `pose.position.x`, `GyrX`, `gyro_rad[0]` or `Roll (°)`."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", title)).lower()
    axes = "wxyz" if re.search(r"\b(q|quat\w*)\[", text) else "xyzw"
    text = re.sub(r"\[([0-3])\]", lambda index: f" {axes[int(index[1])]} ", text)
    text, _, unit = text.replace("°", " deg").partition("[")
    words, unit = _words(text), unit.partition("]")[0].strip()
    if all(_QUALIFIER.fullmatch(word) or word == "utc" for word in _words(unit)):
        words, unit = _without_unit(words)
    name, sure = _meaning(words, _plain(unit)) if words else ("", True)
    column = Column(title.strip(), name, unit or _CLOCKS.get("".join(words), ""), sure)
    return Column(column.title) if name.startswith("sigma") and unit and not column.size else column


def _words(text: str) -> list[str]:
    return re.findall(r"[^\W_]+", text)


def _plain(unit: str) -> str:
    plain = "".join(word for word in _words(unit) if not _QUALIFIER.fullmatch(word))
    return _UNIT_SPELLINGS.get(plain, plain)


def _without_unit(words: list[str]) -> tuple[list[str], str]:
    """A unit ends the title, or stands before the axis that does."""
    end = len(words) - (words[-1:] in (["x"], ["y"], ["z"]))
    for start in range(1, end):
        unit = "/".join(words[start:end])
        if _plain(unit) in _ANY_UNIT - {"h", "in"} and (end == len(words) or len(unit) > 1):
            return words[:start] + words[end:], unit
    return words, ""


def _meaning(words: list[str], unit: str) -> tuple[str, bool]:
    core = [word for word in words if not _QUALIFIER.fullmatch(word)]
    name = "".join(word for word in core if not _SIGMA.fullmatch(word))
    if any(map(_SIGMA.fullmatch, core)):
        axis = _SIGMA_AXES.get(name) or _SIGMA_AXES.get(_NAMES.get(name, name))
        return f"sigma_{axis}" if axis else "", True
    if name in _NAMES:
        return _NAMES[name], True
    if words[0] in ("time", "timestamp") or _NAMES.get(words[-1]) in ("t", "nanosec"):
        return "nanosec" if _NAMES.get(words[-1]) == "nanosec" else "t", True
    if re.fullmatch("q[0-3]", words[-1]):
        return _NAMES[words[-1]], True
    if _OTHER.search(" ".join(words)):
        return "", True
    if vector := _component(words, unit):
        return vector
    if _CHANGE.search(" ".join(words)):
        return "", True
    long_names = [word for word in _NAMES if len(word) > 2]
    near = [_NAMES[each] for word in core for each in get_close_matches(word, long_names, 1, 0.85)]
    likely = near[0] if near else _LIKELY_NAMES.get(name, "")
    return likely, not likely or (likely == "range" and unit != "min")


def _component(words: list[str], unit: str) -> tuple[str, bool] | None:
    known = "|".join(["r", *_KINDS])
    spaced = re.sub(rf"\b({known})([xyzw])\b|\b([xyz])(acc|gyro)\b", r"\1\4 \2\3", " ".join(words))
    words = spaced.split()
    axis = next((word for word in reversed(words) if word in tuple("xyzw")), None)
    if axis is None:
        return None
    words.remove(axis)
    if unit in _RATES | _FORCES:
        return ("w" if unit in _RATES else "a") + axis, True
    if words == ["r"] or {"angle", "euler", "vector"} & set(words):
        return f"rotvec_{axis}", False
    # A whole word takes precedence over a single letter, which may name a frame.
    found = sorted((word for word in _KINDS if word in words), key=lambda word: len(word) == 1)
    if not (found or words):
        return "qw" if axis == "w" else axis, True
    return (_KINDS[found[0]] + axis, True) if found else None
