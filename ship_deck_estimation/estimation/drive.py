"""What the parts of the motion model share: its inputs, and the arrays of one step."""

from typing import NamedTuple

from ship_deck_estimation.geometry.arrays import Array

GYRO, FORCE = 0, 2
"""The four signals come in this order, each as a pair: the crane's, then the deck's."""
RAW, CALIBRATED, SMOOTH = range(3)
"""A signal's values: as read, as calibrated, and that free of noise, for Jacobians."""
DECK_RATE, SMOOTH_DECK_RATE, DECK_BIAS, CRANE_RATE, IN_USE, HEARD = range(6)
"""The rows of `kinematics`. The deck's rate as it was used, the same free of noise, and the bias
that was taken from it, in the map's axes. The crane's rate. Whether the crane's gyro, the deck's
and the accelerometers were in use. Whether each whole IMU was heard."""
KINEMATICS = (6, 3)
INERTIAL = 2
"""The accelerometers' place in `IN_USE`."""


class Drive(NamedTuple):
    """What moves the state.

    Attributes:
        mounts: (2, 3, 3) each IMU's given rotation on its body.
        R_map_deck: The quarter turn to the bow.
        lever: (3,) the crane's IMU in the camera frame.
        allowed: Whether the crane's gyro, the deck's and the accelerometers may be used.
        densities: (4,) the signals' least noise densities.
        inflations: (2,) the factors on the gyros' noise, and on the accelerometers'.
        sea: (2,) the variances of the sea's angular and linear acceleration.
        variances: (CORE,) of the state. Products of two errors are process noise.
    """

    mounts: Array
    R_map_deck: Array
    lever: Array
    allowed: tuple[bool, bool, bool]
    densities: Array
    inflations: Array
    sea: Array
    variances: Array


class Step(NamedTuple):
    """One integration step of `dt`.

    Attributes:
        values: (4, 3, 3) each signal's `RAW`, `CALIBRATED` and `SMOOTH` mean.
        J: (4, 3, CORE) the Jacobians of the calibrated ones.
        noise: (4,) their noise densities; infinite for a silent signal.
        A: (MOVING, CORE) the step's transition, less the identity.
        density: (MOVING,) the process noise.
    """

    dt: float
    values: Array
    J: Array
    noise: Array
    A: Array
    density: Array
