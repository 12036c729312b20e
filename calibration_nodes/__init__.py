"""Where each sensor sits, and how its clock runs, from motion alone."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from calibration_nodes.api import HandEyeCalibration, calibrate_hand_eye, calibrate_rig
    from calibration_nodes.hand_eye.options import Options
    from calibration_nodes.hand_eye.rig import RigFit
    from calibration_nodes.hand_eye.solvers import UndeterminedWarning
    from calibration_nodes.odometry.settings import LensGuess
    from calibration_nodes.rig.calibration import CameraRigFit, calibrate_cameras
    from calibration_nodes.rig.options import CameraOptions
    from ship_deck_estimation.errors import InputError
    from ship_deck_estimation.geometry.trajectory import GyroLog, Trajectory
    from ship_deck_estimation.io.files.calibration_file import (
        Calibration,
        SensorCalibration,
        read_calibration,
        write_calibration,
    )

__all__ = [
    "Calibration",
    "CameraOptions",
    "CameraRigFit",
    "GyroLog",
    "HandEyeCalibration",
    "InputError",
    "LensGuess",
    "Options",
    "RigFit",
    "SensorCalibration",
    "Trajectory",
    "UndeterminedWarning",
    "calibrate_cameras",
    "calibrate_hand_eye",
    "calibrate_rig",
    "read_calibration",
    "write_calibration",
]

# Each name is imported at its first use, so that `import` loads neither NumPy nor OpenCV.
_MODULES = {
    "calibration_nodes.api": ["HandEyeCalibration", "calibrate_hand_eye", "calibrate_rig"],
    "calibration_nodes.hand_eye.options": ["Options"],
    "calibration_nodes.hand_eye.rig": ["RigFit"],
    "calibration_nodes.hand_eye.solvers": ["UndeterminedWarning"],
    "calibration_nodes.odometry.settings": ["LensGuess"],
    "calibration_nodes.rig.calibration": ["CameraRigFit", "calibrate_cameras"],
    "calibration_nodes.rig.options": ["CameraOptions"],
    "ship_deck_estimation.errors": ["InputError"],
    "ship_deck_estimation.geometry.trajectory": ["GyroLog", "Trajectory"],
    "ship_deck_estimation.io.files.calibration_file": [
        "Calibration",
        "SensorCalibration",
        "read_calibration",
        "write_calibration",
    ],
}


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(module), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
