"""A moving ship deck's attitude and distance from a camera, a lidar and two gyros."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ship_deck_estimation.cameras.camera import Camera
    from ship_deck_estimation.errors import InputError
    from ship_deck_estimation.estimates import DeckEstimate, State
    from ship_deck_estimation.evaluation.recordings import track_bag
    from ship_deck_estimation.io.files.camera_files import read_camera
    from ship_deck_estimation.samples import ImageSample, ImuSample, RangeSample
    from ship_deck_estimation.self_calibration.mounts import Mount, Mounts
    from ship_deck_estimation.tracker import DeckTracker
    from ship_deck_estimation.tracker_settings import TrackerSettings, read_settings

__all__ = [
    "Camera",
    "DeckEstimate",
    "DeckTracker",
    "ImageSample",
    "ImuSample",
    "InputError",
    "Mount",
    "Mounts",
    "RangeSample",
    "State",
    "TrackerSettings",
    "read_camera",
    "read_settings",
    "track_bag",
]

# Each name is imported at its first use, so that `import` loads neither NumPy nor Numba.
_MODULES = {
    "cameras.camera": ["Camera"],
    "tracker_settings": ["TrackerSettings", "read_settings"],
    "errors": ["InputError"],
    "estimates": ["DeckEstimate", "State"],
    "evaluation.recordings": ["track_bag"],
    "io.files.camera_files": ["read_camera"],
    "samples": ["ImageSample", "ImuSample", "RangeSample"],
    "self_calibration.mounts": ["Mount", "Mounts"],
    "tracker": ["DeckTracker"],
}


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
