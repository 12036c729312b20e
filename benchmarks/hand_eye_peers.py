"""What the trajectory benchmarks share: OpenCV's solvers, and the poses that they are given."""

import cv2
import numpy as np

from ship_deck_estimation.geometry import se3

OPENCV = {
    "OpenCV Tsai": cv2.CALIB_HAND_EYE_TSAI,
    "OpenCV Park": cv2.CALIB_HAND_EYE_PARK,
    "OpenCV Horaud": cv2.CALIB_HAND_EYE_HORAUD,
    "OpenCV Andreff": cv2.CALIB_HAND_EYE_ANDREFF,
    "OpenCV Daniilidis": cv2.CALIB_HAND_EYE_DANIILIDIS,
}


def opencv_mount(reference_poses, sensor_poses, method):
    """`cv2.calibrateHandEye` on poses of the same instants. It wants the sensor's inverted."""
    parts = [
        list(np.ascontiguousarray(poses[:, :3, columns]))
        for poses in (reference_poses, se3.inverse(sensor_poses))
        for columns in (slice(0, 3), slice(3, 4))
    ]
    rotation, translation = cv2.calibrateHandEye(*parts, method=method)
    return se3.from_parts(rotation, translation.ravel())


def matched(reference, sensor, calibration, most=None):
    """Both trajectories' poses at the sensor's stamps. OpenCV is given our clock and scale."""
    times = sensor.times + (calibration.time_offset_s + sensor.epoch_s - reference.epoch_s)
    rows = np.flatnonzero(reference.covers(times))
    rows = rows[:: -(-len(rows) // (most or len(rows)))]
    return reference.poses_at(times[rows]), sensor.scaled(calibration.scale).poses[rows]


def deg_cm(errors):
    return f"{errors[0]:.2f}°, {errors[1]:.{1 if errors[1] > 10 else 2}f} cm"
