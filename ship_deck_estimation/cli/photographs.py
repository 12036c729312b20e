"""What `ship-deck attitude` does: a full detection on each image file."""

import csv
import io
import math
import time
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from tqdm import tqdm

from ship_deck_estimation.cameras.binning import downsample
from ship_deck_estimation.cameras.camera import Camera
from ship_deck_estimation.errors import InputError
from ship_deck_estimation.estimates import Miss
from ship_deck_estimation.fusion.warm_up import warm_up_vision
from ship_deck_estimation.geometry import so3
from ship_deck_estimation.io.files.output import write_bytes
from ship_deck_estimation.io.messages.camera_info import refuse_unfit_lens
from ship_deck_estimation.io.messages.images import CorruptImageError, encode_jpeg, read_image
from ship_deck_estimation.tracker_settings import TrackerSettings
from ship_deck_estimation.vision.detection import detect_deck
from ship_deck_estimation.vision.overlay import draw_overlay

_HEADER = ("image", "status", "qx", "qy", "qz", "qw", "sigma_deg", "ms")
# The line detector takes some 30 bytes a pixel, and gains nothing from more than these.
_MOST_PIXELS = 13_000_000
# A spreadsheet runs a cell that starts with one of these as a formula.
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def attitude_table(
    images: Sequence[Path], camera: Camera, settings: TrackerSettings, overlays: Path | None
) -> str:
    """The CSV text, a row an image."""
    for path in images:
        if not path.is_file():
            raise InputError(f"There is no image file {path}: check the path.")
    refuse_unfit_lens(camera)
    warm_up_vision()
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(_HEADER)
    names, stems = Counter(path.name for path in images), Counter(path.stem for path in images)
    for index, path in enumerate(
        tqdm(images, "Detecting", leave=False, unit=" images", disable=None)
    ):
        name = path.name if names[path.name] == 1 else str(path)
        stem = path.stem if stems[path.stem] == 1 else f"{path.stem}_{index}"
        overlay = overlays / f"{stem}_overlay.jpg" if overlays else None
        try:
            cells = _cells(path, camera, settings, overlay)
        except CorruptImageError:
            if len(images) == 1:
                raise
            cells = ["corrupt image", *[""] * 6]
        writer.writerow([f"./{name}" if name.startswith(_FORMULA_STARTS) else name, *cells])
    return text.getvalue()


def _cells(
    path: Path, camera: Camera, settings: TrackerSettings, overlay: Path | None
) -> list[str]:
    image = read_image(path, (camera.width, camera.height))
    started = time.perf_counter()
    try:
        camera.check_image_size(image.shape)
        image, camera = downsample(image, camera, _MOST_PIXELS)
        seen = detect_deck(image, camera, settings.vision.detection)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    spent_ms = f"{1e3 * (time.perf_counter() - started):.1f}"
    if overlay:
        write_bytes(overlay, encode_jpeg(draw_overlay(image, camera, seen), quality=92))
    if isinstance(seen, Miss):
        return [seen.reason, *[""] * 5, spent_ms]
    sigma_deg = math.degrees(math.sqrt(seen.fit.covariance.trace()))
    sigma_deg = math.hypot(sigma_deg, settings.attitude.calibration_sigma_deg)
    quaternion = [f"{part:.8f}" for part in so3.to_quaternion_xyzw(seen.fit.R)]
    return ["ok", *quaternion, f"{sigma_deg:.3f}", spent_ms]
