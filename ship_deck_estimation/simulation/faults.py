"""Sensor faults, put into a stream of healthy samples. The truth stays as it was."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import cv2
import numpy as np

from ship_deck_estimation.errors import InputError
from ship_deck_estimation.estimates import RotationMeasurement
from ship_deck_estimation.geometry import so3
from ship_deck_estimation.geometry.arrays import Array, GrayImage
from ship_deck_estimation.geometry.vectors import unit
from ship_deck_estimation.samples import ImageSample, ImuSample
from ship_deck_estimation.simulation.arrivals import Arrival
from ship_deck_estimation.vision.features import Features

_DEGREE = math.pi / 180
_LENGTHS_S = (0.3, 10.0)
_EARLIEST_S, _RECOVERY_S = 12.0, 18.0
_FROM_START, _TO_END = 0.15, 0.3  # Shares of the random faults.


@dataclass(frozen=True)
class Fault:
    """One of `KINDS`, in the samples that arrive from `start_s` until `end_s`.

    `size` is in the kind's unit, and has a sign. The seed decides directions and noise.
    """

    kind: str
    start_s: float = 0.0
    end_s: float = math.inf
    size: float = 1.0
    seed: int = 0

    @property
    def sensors(self) -> tuple[str, ...]:
        """Those that are at fault."""
        return KINDS[self.kind].sensors


class _Moment(NamedTuple):
    """What a change may use. `first` is the sensor's sample as the fault began."""

    size: float
    since_s: float
    first: Any
    axis: Array
    rng: np.random.Generator


_Change = Callable[[Any, _Moment], Any]


class Kind(NamedTuple):
    """`change` gives a new sample, or None to lose it. Sizes are drawn from `least` to `most`."""

    sensors: tuple[str, ...]
    change: _Change
    least: float = 1.0
    most: float = 1.0
    unit: str = ""


def with_faults(arrivals: Iterable[Arrival], faults: Iterable[Fault]) -> Iterator[Arrival]:
    """The same stream with the faults in it. No sample is changed in place."""
    for fault in faults:
        arrivals = _with_fault(arrivals, fault)
    return iter(arrivals)


def random_faults(seed: int, duration_s: float, count: int = 1, kind: str = "") -> list[Fault]:
    """Faults that overlap in time. The first is of `kind`, if one is given.

    Most pass, in time for a recovery. Some stay to the end, and some are there from the start.
    """
    rng = np.random.default_rng([seed, *b"faults", *kind.encode()])
    latest_s = max(duration_s - _RECOVERY_S, duration_s / 2)
    start_s = rng.uniform(min(_EARLIEST_S, duration_s / 3), latest_s)
    start_s *= rng.random() >= _FROM_START
    kinds = [kind] * bool(kind) + [str(each) for each in rng.permutation([*KINDS]) if each != kind]
    faults = []
    for name in kinds[:count]:
        length_s = _log_uniform(rng, *_LENGTHS_S)
        end_s = math.inf if rng.random() < _TO_END else start_s + length_s
        size = _log_uniform(rng, KINDS[name].least, KINDS[name].most) * rng.choice([-1, 1])
        faults.append(Fault(name, start_s, end_s, float(size), int(rng.integers(2**31))))
        start_s += rng.uniform(0, length_s / 2)
    return faults


def parse_faults(text: str, seed: int, duration_s: float) -> list[Fault]:
    """`KIND:START:END:SIZE`, with commas between faults. What is left off the end is drawn.

    The exception is END: a fault with only a START stays. `random` is any kind.
    """
    parts = [part.strip().split(":") for part in text.split(",") if part.strip()]
    faults = random_faults(seed, duration_s, parts.count(["random"]))
    for kind, *words in (part for part in parts if part != ["random"]):
        if kind not in KINDS:
            raise InputError(f"There is no fault '{kind}': see `ship-deck simulate --list`.")
        try:
            given = dict(
                zip(("start_s", "end_s", "size")[: len(words)], map(float, words), strict=True)
            )
        except ValueError:
            given = {"end_s": math.nan}
        (fault,) = random_faults(seed, duration_s, kind=kind)
        fault = replace(fault, **{"end_s": math.inf, **given}) if given else fault  # type: ignore[arg-type]
        if not (fault.start_s < fault.end_s and math.isfinite(fault.size)):
            raise InputError(f"The fault '{kind}' has unfit numbers: write KIND:START:END:SIZE.")
        faults.append(fault)
    return faults


def _with_fault(arrivals: Iterable[Arrival], fault: Fault) -> Iterator[Arrival]:
    rng, kind = np.random.default_rng(fault.seed), KINDS[fault.kind]
    axis = unit(rng.normal(size=3))
    firsts: dict[str, Any] = {}
    for t, sensor, sample in arrivals:
        if sensor in kind.sensors and fault.start_s <= t < fault.end_s:
            first = firsts.setdefault(sensor, sample)
            if isinstance(sample, Features | RotationMeasurement) and kind.change not in _IMAGELESS:
                raise InputError(f"The fault '{fault.kind}' needs images: render them.")
            sample = kind.change(sample, _Moment(fault.size, t - fault.start_s, first, axis, rng))
        if sample:
            yield Arrival(t, sensor, sample)


def _log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return low * (high / low) ** rng.random()


def _drop(sample: Any, at: _Moment) -> None:
    return None


def _hang(sample: Any, at: _Moment) -> Any:
    return replace(at.first, t=sample.t)


def _of(field: str, change: _Change) -> _Change:
    """A change of one field of a sample."""
    return lambda sample, at: replace(sample, **{field: change(getattr(sample, field), at)})


def _of_both(change: _Change) -> _Change:
    """The same change of an IMU's gyro and accelerometer."""
    return lambda sample, at: ImuSample(sample.t, change(sample.rate, at), change(sample.force, at))


def _rail(reading: Array, at: _Moment, full_scale: float) -> Array:
    return np.where(np.abs(at.axis) == np.abs(at.axis).max(), at.size * full_scale, reading)


def _vibrate(sample: ImuSample, at: _Moment) -> ImuSample:
    """An engine's tone, and a harmonic that aliases to below 1 Hz."""
    hz = np.array([[25 + 10 * at.axis[0]], [0.5 + 0.4 * at.axis[1]]])
    wave = at.size * np.array([1, 0.1]) @ np.sin(2 * np.pi * hz * at.since_s + 3 * at.axis)
    return ImuSample(sample.t, sample.rate + 1.5 * _DEGREE * wave, sample.force + wave)


def _warp(image: GrayImage, zoom: float = 0.0, shift_px: Array | float = 0.0) -> GrayImage:
    height, width = image.shape
    matrix = cv2.getRotationMatrix2D((width / 2, height / 2), 0, 1 + zoom)
    matrix[:, 2] += shift_px
    return cv2.warpAffine(image, matrix, (width, height), flags=cv2.INTER_CUBIC)


def _blur(image: GrayImage, sigma_px: float) -> GrayImage:
    return cv2.GaussianBlur(image, (0, 0), 0.1 + abs(sigma_px))


def _hunt(image: GrayImage, at: _Moment) -> GrayImage:
    """A lens that hunts for focus also zooms a little."""
    sigma_px = at.size * math.sin(1.5 * at.since_s) ** 2
    return _blur(_warp(image, 0.005 * sigma_px), sigma_px)


def _light(image: GrayImage, at: _Moment, gain: float, noise: float) -> GrayImage:
    grain = at.rng.standard_normal(image.shape, np.float32)
    return cv2.addWeighted(image, gain, grain, noise, 0, dtype=cv2.CV_8U)


def _dirt(image: GrayImage, at: _Moment) -> GrayImage:
    """Specks that stay on the window, and so have corners that never move."""
    field = np.random.default_rng(at.axis.view(np.uint32)).standard_normal((24, 32), np.float32)
    field -= np.quantile(field, max(1 - abs(at.size), 0))
    clear = np.clip(
        0.5 - 4 * cv2.resize(field, image.shape[::-1], interpolation=cv2.INTER_CUBIC), 0.15, 1
    )
    return (image * clear).astype(np.uint8)


def _hang_with_caption(sample: ImageSample, at: _Moment) -> ImageSample:
    """The camera still draws its clock, so no two images are the same."""
    image = cv2.putText(at.first.image.copy(), f"{sample.t:08.2f}", (8, 28), 0, 0.9, (255,), 2)
    return ImageSample(sample.t, image)


def _tear(image: GrayImage, at: _Moment) -> GrayImage:
    """After a lost video packet, some rows keep an old picture."""
    rows = round(abs(at.size) * len(image))
    return np.vstack([at.first.image[:rows], image[rows:]])


# A row is a `Kind` without its sensors. Where it has no sizes, the size is 1 or -1.
_Rows = dict[str, tuple[Any, ...]]

_ANY: _Rows = {
    "dropout": (_drop,),
    "hang": (_hang,),
    "clock_step": (_of("t", lambda t, at: t + at.size), 0.03, 1, "s"),
    "clock_drift": (_of("t", lambda t, at: t + at.size * at.since_s), 0.002, 0.05, "s/s"),
    "clock_jitter": (_of("t", lambda t, at: t + at.size * at.rng.normal()), 0.003, 0.05, "s"),
}
_IMAGELESS = [change for change, *_ in _ANY.values()]
_IMAGE: _Rows = {
    "zoom": (lambda g, at: _warp(g, at.size), 0.01, 0.2, "share"),
    "zoom_drift": (
        lambda g, at: _warp(g, 0.3 * math.tanh(at.size * at.since_s / 0.3)),
        0.002,
        0.2,
        "1/s",
    ),
    "shift": (lambda g, at: _warp(g, 0, at.size * unit(at.axis[:2])), 2, 40, "px"),
    "stabiliser": (
        lambda g, at: _warp(g, 0, at.size * np.sin((0.8 + at.axis[:2] / 2) * at.since_s)),
        2,
        15,
        "px",
    ),
    "mirror": (lambda g, at: cv2.flip(g, int(at.size > 0)),),
    "upside_down": (lambda g, at: cv2.flip(g, -1),),
    "blur": (lambda g, at: _blur(g, at.size), 1.5, 10, "px"),
    "focus_hunt": (_hunt, 1.5, 6, "px"),
    "exposure": (lambda g, at: _light(g, at, 2**at.size, 1.5), 1, 6, "stops"),
    "noise": (lambda g, at: _light(g, at, 1, at.size), 5, 60, "gray levels"),
    "dirt": (_dirt, 0.05, 0.6, "share"),
    "tear": (_tear, 0.1, 0.8, "share"),
}
_RANGE: _Rows = {
    "bias": (lambda r, at: r + at.size, 0.05, 2, "m"),
    "drift": (lambda r, at: r + at.size * at.since_s, 0.005, 0.2, "m/s"),
    "gain": (lambda r, at: r * (1 + at.size), 0.01, 0.2, "share"),
    "unit": (lambda r, at: r / 0.3048**at.size,),
    "rail": (lambda r, at: 40.0 if at.size > 0 else 0.2,),
    "no_return": (lambda r, at: math.nan,),
    "noise": (lambda r, at: r + at.size * at.rng.normal(), 0.05, 1, "m"),
    "spray": (lambda r, at: r * min(at.rng.random() / abs(at.size), 1), 0.05, 0.9, "share"),
}
_RATE: _Rows = {
    "bias": (lambda w, at: w + _DEGREE * at.size * at.axis, 0.1, 5, "°/s"),
    "drift": (lambda w, at: w + _DEGREE * at.size * at.since_s * at.axis, 0.01, 0.5, "°/s²"),
    "gain": (lambda w, at: w * (1 + at.size), 0.05, 1, "share"),
    "unit": (lambda w, at: w / _DEGREE**at.size,),
    "rail": (lambda w, at: _rail(w, at, 250 * _DEGREE),),
    "clip": (lambda w, at: np.clip(w, *_DEGREE * abs(at.size) * np.array([-1, 1])), 0.3, 2, "°/s"),
    "hang": (lambda w, at: at.first.rate,),
    "noise": (lambda w, at: w + _DEGREE * at.size * at.rng.normal(size=3), 0.5, 20, "°/s"),
}
_FORCE: _Rows = {
    "bias": (lambda f, at: f + at.size * at.axis, 0.05, 2, "m/s²"),
    "drift": (lambda f, at: f + at.size * at.since_s * at.axis, 0.005, 0.2, "m/s³"),
    "gain": (lambda f, at: f * (1 + at.size), 0.02, 0.5, "share"),
    "unit": (lambda f, at: f * 9.81**at.size,),
    "rail": (lambda f, at: _rail(f, at, 4 * 9.81),),
    "hang": (lambda f, at: at.first.force,),
    "noise": (lambda f, at: f + at.size * at.rng.normal(size=3), 0.2, 5, "m/s²"),
}
_IMU: _Rows = {
    "knock": (_of_both(lambda v, at: so3.exp(_DEGREE * at.size * at.axis) @ v), 0.5, 20, "°"),
    "axis_swap": (_of_both(lambda v, at: v[np.roll([1, 0, 2], at.axis.argmax())]),),
    "axis_sign": (_of_both(lambda v, at: np.where(at.axis == at.axis.max(), -v, v)),),
    "zeros": (_of_both(lambda v, at: 0 * v),),
    "vibration": (_vibrate, 0.5, 5, "m/s²"),
}


def _kinds(name: str, sensor: str, rows: _Rows, field: str = "") -> dict[str, Kind]:
    return {
        f"{name}_{what}": Kind((sensor,), _of(field, change) if field else change, *sizes)
        for what, (change, *sizes) in rows.items()
    }


KINDS = {
    **_kinds("camera", "camera", _ANY | {"hang_with_caption": (_hang_with_caption,)}),
    **_kinds("camera", "camera", _IMAGE, "image"),
    **_kinds("lidar", "lidar", _ANY),
    **_kinds("lidar", "lidar", _RANGE, "range_m"),
    **_kinds("crane_imu", "crane_imu", _ANY | _IMU),
    **_kinds("crane_gyro", "crane_imu", _RATE, "rate"),
    **_kinds("crane_accelerometer", "crane_imu", _FORCE, "force"),
    **_kinds("deck_imu", "deck_imu", _ANY | _IMU),
    **_kinds("deck_gyro", "deck_imu", _RATE, "rate"),
    **_kinds("deck_accelerometer", "deck_imu", _FORCE, "force"),
    "crane_hub_hang": Kind(("camera", "lidar", "crane_imu"), _hang),
    "crane_hub_dropout": Kind(("camera", "lidar", "crane_imu"), _drop),
    "engine_vibration": Kind(("crane_imu", "deck_imu"), _vibrate, 0.5, 5, "m/s²"),
}
