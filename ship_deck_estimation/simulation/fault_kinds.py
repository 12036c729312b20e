"""The kinds of sensor fault, and what each does to a sample."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import cv2
import numpy as np

from ship_deck_estimation.geometry import so3
from ship_deck_estimation.geometry.arrays import Array, GrayImage
from ship_deck_estimation.geometry.vectors import unit
from ship_deck_estimation.samples import ImageSample, ImuSample

_DEGREE = math.pi / 180


class FaultState(NamedTuple):
    """What a change may use. `first` is the sensor's sample as the fault began."""

    size: float
    since_s: float
    first: Any
    axis: Array
    rng: np.random.Generator


_Change = Callable[[Any, FaultState], Any]


class FaultKind(NamedTuple):
    """`change` gives a new sample, or None to lose it. Sizes are drawn from `least` to `most`."""

    sensors: tuple[str, ...]
    change: _Change
    least: float = 1.0
    most: float = 1.0
    unit: str = ""


def _drop(sample: Any, at: FaultState) -> None:
    return None


def _hang(sample: Any, at: FaultState) -> Any:
    return replace(at.first, t=sample.t)


def _of(field: str, change: _Change) -> _Change:
    """A change of one field of a sample."""
    return lambda sample, at: replace(sample, **{field: change(getattr(sample, field), at)})


def _of_both(change: _Change) -> _Change:
    """The same change of an IMU's gyro and accelerometer."""
    return lambda sample, at: ImuSample(sample.t, change(sample.rate, at), change(sample.force, at))


def _rail(reading: Array, at: FaultState, full_scale: float) -> Array:
    return np.where(np.abs(at.axis) == np.abs(at.axis).max(), at.size * full_scale, reading)


def _vibrate(sample: ImuSample, at: FaultState) -> ImuSample:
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


def _hunt(image: GrayImage, at: FaultState) -> GrayImage:
    """A lens that hunts for focus also zooms a little."""
    sigma_px = at.size * math.sin(1.5 * at.since_s) ** 2
    return _blur(_warp(image, 0.005 * sigma_px), sigma_px)


def _light(image: GrayImage, at: FaultState, gain: float, noise: float) -> GrayImage:
    grain = at.rng.standard_normal(image.shape, np.float32)
    return cv2.addWeighted(image, gain, grain, noise, 0, dtype=cv2.CV_8U)


def _dirt(image: GrayImage, at: FaultState) -> GrayImage:
    """Specks that stay on the window, and so have corners that never move."""
    field = np.random.default_rng(at.axis.view(np.uint32)).standard_normal((24, 32), np.float32)
    field -= np.quantile(field, max(1 - abs(at.size), 0))
    clear = np.clip(
        0.5 - 4 * cv2.resize(field, image.shape[::-1], interpolation=cv2.INTER_CUBIC), 0.15, 1
    )
    return (image * clear).astype(np.uint8)


def _hang_with_caption(sample: ImageSample, at: FaultState) -> ImageSample:
    """The camera still draws its clock, so no two images are the same."""
    image = cv2.putText(at.first.image.copy(), f"{sample.t:08.2f}", (8, 28), 0, 0.9, (255,), 2)
    return ImageSample(sample.t, image)


def _tear(image: GrayImage, at: FaultState) -> GrayImage:
    """After a lost video packet, some rows keep an old picture."""
    rows = round(abs(at.size) * len(image))
    return np.vstack([at.first.image[:rows], image[rows:]])


# A row is a `FaultKind` without its sensors. Where it has no sizes, the size is 1 or -1.
_Rows = dict[str, tuple[Any, ...]]

_ANY: _Rows = {
    "dropout": (_drop,),
    "hang": (_hang,),
    "clock_step": (_of("t", lambda t, at: t + at.size), 0.03, 1, "s"),
    "clock_drift": (_of("t", lambda t, at: t + at.size * at.since_s), 0.002, 0.05, "s/s"),
    "clock_jitter": (_of("t", lambda t, at: t + at.size * at.rng.normal()), 0.003, 0.05, "s"),
}
IMAGELESS = [change for change, *_ in _ANY.values()]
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


def _kinds(name: str, sensor: str, rows: _Rows, field: str = "") -> dict[str, FaultKind]:
    return {
        f"{name}_{what}": FaultKind((sensor,), _of(field, change) if field else change, *sizes)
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
    "crane_hub_hang": FaultKind(("camera", "lidar", "crane_imu"), _hang),
    "crane_hub_dropout": FaultKind(("camera", "lidar", "crane_imu"), _drop),
    "engine_vibration": FaultKind(("crane_imu", "deck_imu"), _vibrate, 0.5, 5, "m/s²"),
}
