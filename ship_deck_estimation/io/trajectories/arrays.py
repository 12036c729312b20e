"""A trajectory from a caller's arrays, checked as a file's rows are."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ship_deck_estimation.errors import InputError
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.geometry.trajectory import GyroLog, Trajectory
from ship_deck_estimation.io.trajectories.matrices import matrix_poses
from ship_deck_estimation.io.trajectories.rows import recording_from, unstamped_rows

# Seconds since 1970 stay below this until the year 5000. Milliseconds passed it in 1973.
_LATEST_STAMP_S = 1e11


def trajectory_from_arrays(
    name: str, poses: ArrayLike, stamps_s: ArrayLike | None = None
) -> Trajectory | GyroLog:
    """From (n, 4, 4) or (n, 3, 4) poses, and (n,) stamps if they have any. NaN is a lost pose."""
    source = f"'{name}'"
    matrices = _numbers(poses, f"The poses of {source}")
    if matrices.shape[1:] not in ((4, 4), (3, 4)) or len(matrices) == 0:
        raise InputError(f"The poses of {source} have the shape {matrices.shape}: give (n, 4, 4).")
    values, wrong = matrix_poses(matrices.reshape(len(matrices), -1))
    if wrong.any():
        raise InputError(f"Pose {wrong.argmax()} of {source} holds no rotation matrix: fix it.")
    rows = unstamped_rows(name, source, values)
    if stamps_s is None:
        return recording_from(rows)
    stamps = _numbers(stamps_s, f"The stamps of {source}")
    if stamps.shape != (len(values),):
        raise InputError(
            f"{source} has {len(values)} poses, but stamps of the shape {stamps.shape}: "
            "give one stamp for each pose."
        )
    if np.any(np.abs(stamps) > _LATEST_STAMP_S):
        raise InputError(f"The stamps of {source} are too large: give them in seconds.")
    return recording_from(replace(rows, stamps_s=stamps, stamped=True))


def _numbers(values: ArrayLike, what: str) -> Array:
    try:
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{what} are no array of numbers: give one.") from None
