"""The values in calibration files: numbers, poses and names, each checked as it is read."""

import math
from typing import Any

import numpy as np

from ship_deck_estimation.errors import InputError
from ship_deck_estimation.geometry import se3, so3
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.io.files.yaml_files import require

# Three decimals leave a quaternion's length this close to 1; a typing error does not.
_QUATERNION_TOLERANCE = 0.01


def rounded(values: Array | float, places: int) -> Any:
    """Plain numbers, as YAML writes them."""
    return (np.round(values, places) + 0.0).tolist()  # Adding zero turns -0.0 into 0.0.


def pose_fields(pose: Array) -> dict[str, Any]:
    """`translation_m` and `quaternion_xyzw` from (4, 4)."""
    return {
        "translation_m": rounded(pose[:3, 3], 6),
        "quaternion_xyzw": rounded(so3.to_quaternion_xyzw(pose[:3, :3]), 9),
    }


def read_pose(entry: Any, where: str) -> Array:
    """(4, 4) from `translation_m` and `quaternion_xyzw`."""
    translation = read_numbers(entry, "translation_m", where, 3)
    quaternion = read_numbers(entry, "quaternion_xyzw", where, 4)
    if abs(math.hypot(*quaternion) - 1) > _QUATERNION_TOLERANCE:
        raise InputError(f"{where}: 'quaternion_xyzw' is not of length 1; check its four numbers.")
    return se3.from_parts(so3.from_quaternion_xyzw(quaternion), translation)


def read_numbers(entry: Any, key: str, where: str, count: int) -> Array:
    """(count,) finite numbers, or sigmas, which may be infinite but not negative."""
    value = require(entry, key, where)
    items = value if count > 1 and isinstance(value, list) else [value]
    if len(items) == count and all(type(item) in (int, float) for item in items):
        numbers = np.array([float(str(item)) for item in items])  # A huge integer becomes inf.
        if np.all(numbers >= 0 if key.startswith("sigma") else np.isfinite(numbers)):
            return numbers
    wanted = f"a list of {count} numbers" if count > 1 else "a number"
    raise InputError(f"{where}: '{key}' is {value!r:.60}; give {wanted}.")


def read_name(value: Any, where: str) -> str:
    """A frame's or a file's name."""
    if not isinstance(value, str) or not value:
        raise InputError(f"{where} is {value!r:.60}, which is not a name: give it in quotes.")
    return value
