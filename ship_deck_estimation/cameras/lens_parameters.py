"""One set of parameters for refining a lens of any model, and a lens from its field of view."""

from dataclasses import replace

import numpy as np

from ship_deck_estimation.cameras.camera import Camera
from ship_deck_estimation.cameras.lenses import KannalaBrandt, Lens, Mei, Pinhole, Scaramuzza
from ship_deck_estimation.cameras.rectification import RectifiedLens, lens_and_rotation
from ship_deck_estimation.errors import InputError
from ship_deck_estimation.geometry.arrays import Array

LENS_PARAMETERS = 7
"""The logarithms of the focal length and of fy / fx, the centre's x and y in image widths, and the
three leading radial terms, each as the share by which it widens the image at its edge."""

_RADIAL_POWERS = np.array([2, 4, 6])
_SERIES_TERMS = 5  # OCamCalib's own default: up to the fourth power


def refined_camera(camera: Camera, steps: Array) -> Camera:
    """The camera after steps (7,) of `LENS_PARAMETERS`, in its own model."""
    if not steps.any():
        return camera
    lens = camera.lens
    if isinstance(lens, RectifiedLens):
        inner = refined_camera(replace(camera, lens=lens.lens), steps).lens
        return replace(camera, lens=replace(lens, lens=inner))
    if not isinstance(lens, Pinhole | KannalaBrandt | Mei | Scaramuzza):
        raise InputError(f"A {type(lens).__name__} cannot be refined: hold the lenses.")
    zoom, aspect = np.exp(steps[:2]).tolist()
    cx, cy = ((lens.cx, lens.cy) + camera.width * steps[2:4]).tolist()
    edge_px = max(lens.cx, camera.width - lens.cx, lens.cy, camera.height - lens.cy)
    if isinstance(lens, Scaramuzza):
        polynomial = _padded(lens.polynomial, _SERIES_TERMS)
        polynomial[2:5] += polynomial[0] * steps[4:] / edge_px ** np.arange(2, 5)
        polynomial *= zoom ** (1.0 - np.arange(len(polynomial)))
        c, d, e = lens.affine
        affine = c * aspect, d * aspect, e
        return replace(camera, lens=Scaramuzza(tuple(polynomial.tolist()), cx, cy, affine))
    terms = [0, 1, 2] if isinstance(lens, KannalaBrandt) else [0, 1, 4]  # OpenCV's order
    distortion = _padded(lens.distortion, max(terms[-1] + 1, 4))
    distortion[terms] += steps[4:] / (edge_px / lens.fx) ** _RADIAL_POWERS
    fx, fy, coefficients = lens.fx * zoom, lens.fy * zoom * aspect, tuple(distortion.tolist())
    return replace(camera, lens=replace(lens, fx=fx, fy=fy, cx=cx, cy=cy, distortion=coefficients))


def usual_radial_terms(camera: Camera) -> int:
    """How many of the three other tools take: Kalibr has two for Brown's distortion."""
    lens = lens_and_rotation(camera.lens)[0]
    return 2 if isinstance(lens, Pinhole | Mei) and not any(lens.distortion[4:]) else 3


def surrounds_centre(camera: Camera) -> bool:
    """Whether the image has two sides to compare. On one side alone, as in a crop, a shifted
    centre looks like radial distortion."""
    centre = camera.pixels([[0.0, 0.0, 1.0]])[0] / (camera.width, camera.height)
    return bool((np.abs(centre - 0.5) < 0.25).all())


def camera_from_fov(width: int, height: int, fov_deg: float, model: str) -> Camera:
    """An ideal, centred `pinhole`, `equidistant`, `mei` or `scaramuzza` lens of this width."""
    half, reach_px = float(np.radians(fov_deg) / 2), width / 2
    cx, cy = (width - 1) / 2, (height - 1) / 2
    lens: Lens
    if model == "pinhole":
        focal_px = reach_px / float(np.tan(half))
        lens = Pinhole(focal_px, focal_px, cx, cy)
    elif model == "mei":
        xi = 1.5  # between the stereographic 1 and the 2 that is nearly equidistant
        focal_px = reach_px * float((np.cos(half) + xi) / np.sin(half))
        lens = Mei(focal_px, focal_px, cx, cy, xi=xi)
    elif model == "scaramuzza":
        focal_px = reach_px / half  # The series of θ cot θ makes it equidistant.
        lens = Scaramuzza((-focal_px, 0.0, 1 / (3 * focal_px), 0.0, 1 / (45 * focal_px**3)), cx, cy)
    else:
        lens = KannalaBrandt(reach_px / half, reach_px / half, cx, cy)
    return Camera(width, height, lens, guessed=True)


def _padded(values: tuple[float, ...], count: int) -> Array:
    return np.pad(np.array(values, float), (0, max(count - len(values), 0)))
