"""Poses that are written as matrices: a row of 12 or 16 numbers, or lists in OpenCV's YAML."""

import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ship_deck_estimation.errors import InputError
from ship_deck_estimation.geometry import se3, so3
from ship_deck_estimation.geometry.arrays import Array, Mask
from ship_deck_estimation.io.files.yaml_files import read_yaml

ROTATION_TOLERANCE = 0.03
"""Rounding to two decimals leaves a quaternion or a rotation matrix this close to a true one."""
_LAST_ROW = np.array([0.0, 0.0, 0.0, 1.0])
_ROTATION_KEY = re.compile(r"r(otations?|ot|vecs?|mats?)?(?![a-z])", re.I)
_TRANSLATION_KEY = re.compile(r"t(ranslations?|rans|vecs?)?(?![a-z])", re.I)


def ends_a_matrix(numbers: Array) -> bool:
    """Whether (n, 4) numbers are mostly the last row of a 4×4 pose."""
    return bool(np.mean(np.abs(numbers - _LAST_ROW).max(axis=1) < 1e-6) > 0.5)


def matrix_poses(entries: Array) -> tuple[Array, Mask]:
    """(n, 12 or 16) entries to (n, 7) positions and quaternions, and which are no poses.

    A pose that is all zero or not finite was lost, and gives NaN.
    """
    matrices = np.clip(entries, -1e100, 1e100).reshape(len(entries), -1, 4)
    if matrices.shape[1] == 4 and not ends_a_matrix(matrices[:, 3]):  # By columns, as in OpenGL.
        matrices = matrices.swapaxes(1, 2)
    lost = np.asarray(~(np.isfinite(entries).all(axis=1) & entries.any(axis=1)))
    rotations = np.where(lost[:, None, None], np.eye(3), matrices[:, :3, :3])
    skew = np.abs(rotations - so3.nearest_rotation(rotations)).max(axis=(1, 2))
    positions = np.where(lost[:, None], np.nan, matrices[:, :3, 3])
    return np.hstack([positions, so3.to_quaternion_xyzw(rotations)]), skew > ROTATION_TOLERANCE


def read_yaml_poses(path: Path, key: str = "") -> Array:
    """(n, 7) the file's one list of poses, or that under `key`.

    A list is a sequence or numbered keys (`T1_0`, `T1_1`...) of 4×4 matrices, or of rotations with
    translations beside them (`R_gripper2base` and `t_gripper2base`, `rvecs` and `tvecs`).
    """
    series: dict[str, list[Array]] = defaultdict(list)
    for name, matrix in _matrices(read_yaml(path), ""):
        series[name].append(matrix)
    lists = {name: poses for name in series if (poses := _poses(name, series)) is not None}
    if not lists:
        raise InputError(f"{path} holds no list of poses: see docs/formats.md for what is read.")
    if key not in lists and (key or len(lists) > 1):
        raise InputError(f"{path} holds the poses {', '.join(lists)}: name one, as {path}:KEY.")
    values, wrong = matrix_poses(lists[key or next(iter(lists))][:, :3].reshape(-1, 12))
    if wrong.any():
        raise InputError(f"{path}: pose {wrong.argmax() + 1} holds no rotation matrix; fix it.")
    return values


def _matrices(node: Any, name: str) -> Iterator[tuple[str, Array]]:
    """Every matrix in the order of the file, with its keys without their running numbers."""
    is_opencv = isinstance(node, dict) and {"rows", "data"} <= node.keys()
    if isinstance(node, dict) and not is_opencv:
        for key, value in node.items():
            yield from _matrices(value, f"{name}.{re.sub(r'_?[0-9]+$', '', str(key))}".strip("."))
        return
    try:
        matrix = np.array(node["data"] if is_opencv else node, dtype=float)
        if is_opencv:
            matrix = matrix.reshape(node["rows"], -1)
    except (TypeError, ValueError):
        for item in node if isinstance(node, list) else ():
            yield from _matrices(item, name)
    else:
        yield name, matrix


def _poses(name: str, series: dict[str, list[Array]]) -> Array | None:
    """(n, 3 or 4, 4), or None if this series is no list of poses."""
    if len({matrix.shape for matrix in series[name]}) > 1:
        return None
    stack = np.array(series[name])
    if stack.shape[-2:] in ((3, 4), (4, 4)):
        poses = stack.reshape(-1, *stack.shape[-2:])
    elif stack.shape[-1:] == (16,):
        poses = stack.reshape(-1, 4, 4)
    elif name == "extrinsic_parameters" and stack.shape[-1] == 6:  # OpenCV's calibration sample
        poses = se3.from_parts(so3.exp(stack[0, :, :3]), stack[0, :, 3:])
    else:
        poses = _joined(name, stack, series)
    return poses if len(poses) > 1 else None


def _joined(name: str, rotations: Array, series: dict[str, list[Array]]) -> Array:
    """Rotation matrices or vectors, with the translations whose key is otherwise the same."""
    for other, matrices in series.items():
        alike = _ROTATION_KEY.sub("*", name, 1) == _TRANSLATION_KEY.sub("*", other, 1)
        if other == name or not alike:
            continue
        shifts = np.concatenate([matrix.ravel() for matrix in matrices])
        if shifts.size % 3 == 0 and rotations.size == shifts.size:
            return se3.from_parts(so3.exp(rotations.reshape(-1, 3)), shifts.reshape(-1, 3))
        if shifts.size % 3 == 0 and rotations.size == 3 * shifts.size:
            return se3.from_parts(rotations.reshape(-1, 3, 3), shifts.reshape(-1, 3))
    return np.zeros((0, 4, 4))
