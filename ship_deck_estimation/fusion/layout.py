"""Where each quantity lies in the deck filter's state vector. docs/filter.md has the equations.

The *map* is fixed to the vessel. Its unit of length is the camera's height when it was begun, and
`SCALE` turns metres into that. A *pair* has three values for the crane, then three for the vessel.
"""

ATTITUDE = 0
"""The error e of `R_map_camera`, in the map's axes: the truth is exp(e) R."""
POSITION = 3
VELOCITY = 6
"""The camera's velocity in the map, less what the vessel's measured rotation adds to it."""
ACCELERATION = 9
"""Stands in for the accelerometers."""
RATE = 12
"""Pair. Stands in for a gyro: in the camera's axes, and in the map's."""
UP = 18
"""Pair. The specific force of gravity (m/s²), in the camera's axes and in the deck's."""
SWAY = 24
"""Pair. Each body's own velocity (m/s), which the sea keeps bounded."""
DECK_OFFSET = 30
"""Time offset (s) of the vessel's IMU, beyond the given one: true time = stamp + this."""
MOVING = 31
"""The states from here on are constant, but for their process noise."""

GYRO_BIAS, FORCE_BIAS = 31, 37
"""Pairs, in the camera's axes and in the deck's."""
MOUNT = 43
"""Pair. The rotation vector from the given mount to the true one, in those axes too."""
GYRO_GAIN, FORCE_GAIN = 49, 55
"""Pairs. Relative corrections, along each IMU's own axes."""
DECK_DRIFT = 61
BEAM = 62
"""The beam's lean towards the y and z axes of the lidar's given frame."""
LIDAR_OFFSET, LIDAR_ZERO, LIDAR_GAIN = 64, 65, 66
"""True range = (1 + gain) reading + zero."""
CAMERA_OFFSET, READOUT = 67, 68
FOCAL, RADIAL, CENTRE = 69, 70, 71
"""Corrections of the lens: relative of the focal length, of k1, and of the principal point (2) in
focal lengths."""

SCALE = 73
"""Map units in a metre. Accelerometers and lidar are both linear in it."""
DECK = 74
"""The error of `R_map_deck`, as `ATTITUDE` is that of `R_map_camera`."""
LEVEL = 77
"""The deck plane's height over the map's origin, along its normal."""
STEP = 78
"""The height over the deck plane of what the beam rests on."""
DECK_IMU = 79
"""The vessel's IMU: the end of the lever arm by which roll and pitch move the deck."""
SPOT = 82
CORE = 85
"""Then come three for each patch, which lies at anchor + (a, b, −1) / ρ."""

CRANE, VESSEL = 0, 1


def part(start: int, body: int = 0) -> slice:
    """The three values of a vector, or of one body in a pair."""
    return slice(start + 3 * body, start + 3 * body + 3)


def one(index: int) -> slice:
    """A single state."""
    return slice(index, index + 1)
