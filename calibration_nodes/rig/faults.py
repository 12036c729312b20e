"""Where each fault of the navigation and the IMU lies among the last of the rig's parameters."""

TILT, HEADING = slice(0, 2), slice(2, 3)
"""The rotation vector from the world of the odometry's attitudes to that of its positions."""
DRIFT, IMU_DRIFT = slice(3, 4), slice(4, 5)
"""How much faster the body's clock runs than the navigation's, and than the IMU's."""
ATTITUDE_LAG = slice(5, 6)
"""How much older the odometry's attitudes are than its positions, in seconds."""
SCALE = slice(6, 7)
"""The logarithm of the metres per unit of the odometry's positions."""
GYRO_GAINS, FORCE_GAINS = slice(7, 13), slice(13, 22)
"""Scale and axis errors. The gyro's matrix is symmetric, since its axes are the IMU's frame."""
FORCE_DELAY = slice(22, 23)
"""How much longer the accelerometer's filter delays than the gyro's, in seconds."""
FORCE_PLACES = slice(23, 32)
"""Where the accelerometer of each axis sits in the IMU: the size effect."""
FAULTS = FORCE_PLACES.stop
