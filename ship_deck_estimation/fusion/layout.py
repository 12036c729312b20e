"""Where each quantity lies in the deck filter's state vector. docs/filter.md has the equations.

A *patch* is a tracked image feature, and its landmark. The *map* is the patches and the deck plane,
in a frame fixed to the vessel. Its unit of length is the camera's height at its start, and `SCALE`
turns metres into that. A *stand-in* is a Gauss-Markov state that replaces a missing IMU signal. A
*pair* has three values for the crane, then three for the vessel.
"""

ATTITUDE = 0
"""The error e of `R_map_camera`, in the map's axes: the truth is exp(e) R."""
POSITION = 3
VELOCITY = 6
"""The crane IMU's inertial velocity minus the vessel IMU's, in the map: see `prediction`."""
ACCELERATION = 9
"""The stand-in for the accelerometers (map units/s²)."""
RATE = 12
"""Pair. The stand-ins for the gyros (rad/s): in the camera's axes, and in the map's."""
UP = 18
"""Pair. The specific force of gravity (m/s²), in the camera's axes and in the deck's."""
IMU_VELOCITY = 24
"""Pair. Each IMU's integrated acceleration (m/s), which waves keep near zero."""
VESSEL_OFFSET = 30
"""Time offset (s) of the vessel's IMU, beyond the given one: true time = stamp + this."""
DYNAMIC = 31
"""The number of states with dynamics. All later ones are constants or random walks."""

GYRO_BIAS, FORCE_BIAS = 31, 37
"""Pairs, in the camera's axes and in the deck's."""
MOUNT = 43
"""Pair. The rotation vector from the given mount to the true one, in those axes too."""
IMU_YAW = MOUNT + 5
"""The yaw of the vessel IMU's mount. Not estimated without lines: that IMU then defines x."""
GYRO_GAIN, FORCE_GAIN = 49, 55
"""Pairs. Relative corrections, along each IMU's own axes."""
VESSEL_DRIFT = 61  # the rate of `VESSEL_OFFSET` (s/s)
BEAM = 62
"""The beam's misalignment (rad) towards the y and z axes of the lidar's given frame."""
LIDAR_OFFSET, LIDAR_ZERO, LIDAR_GAIN = 64, 65, 66
"""Time offset (s), zero (m) and gain: true range = (1 + gain) reading + zero."""
LIDAR_DRIFT = 67  # the rate of `LIDAR_ZERO` (m/s): never estimated, but monitored as a fault
CAMERA_OFFSET, READOUT = 68, 69  # time offset, and the rolling shutter's readout time (s)
FOCAL, RADIAL, CENTRE = 70, 71, 72
"""Corrections of the focal length (relative), k1, and the principal point (2, in focal lengths)."""

SCALE = 74
"""Map units in a metre. Accelerometers and lidar are both linear in it."""
DECK = 75
"""The error of `R_map_deck`, as `ATTITUDE` is that of `R_map_camera`."""
LEVEL = 78
"""The deck plane's height over the map's origin, along its normal."""
SURFACE_HEIGHT = 79
"""The height over the deck plane of the surface that the lidar's beam hits."""
VESSEL_IMU = 80
"""The position of the vessel's IMU in the map, for the lever arm."""
SPOT = 83  # the landing spot's position in the map
CORE = 86
"""The number of core states. Then come (a, b, ρ) for each patch, at anchor + (a, b, −1) / ρ."""

CRANE, VESSEL = 0, 1


def part(start: int, body: int = 0) -> slice:
    """The three values of a vector, or of one body in a pair."""
    return slice(start + 3 * body, start + 3 * body + 3)


def one(index: int) -> slice:
    """A single state."""
    return slice(index, index + 1)
