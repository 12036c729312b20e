"""Where each quantity lies in the deck filter's state. docs/filter.md gives the equations.

The map's axes are the deck's, up to quarter turns. Each IMU's parts come as a pair: the crane's
three values, then the deck's. Until the beam has met the deck, lengths are in an arbitrary unit.
"""

# What moves.
ATTITUDE = 0
"""The error e of `R_map_camera`, in the map's axes: the truth is exp(e) R."""
POSITION = 3
"""The camera in the map."""
VELOCITY = 6
ACCELERATION = 9
"""Stands in for the accelerometers."""
RATE = 12
"""Pair. Stands in for a gyro: in the camera's axes, and in the map's."""
UP = 18
"""Pair. The specific force of gravity, in the axes that the IMU's given mount claims."""
SWAY = 24
"""Pair. Each body's own velocity, which the sea keeps bounded."""
DECK_OFFSET = 30
"""Time offset (s) of the vessel's IMU, beyond the given one: true time = stamp + this."""
MOVING = 31

# What stays.
GYRO_BIAS, FORCE_BIAS = 31, 37
"""Pairs, in the camera's axes and in the deck's."""
MOUNT = 43
"""Pair. The rotation vector from the given mount to the true one, in those axes too."""
GYRO_SCALE, FORCE_SCALE = 49, 55
"""Pairs. Corrections of gain, along each IMU's own axes."""
DECK_DRIFT = 61
BEAM = 62
"""The beam's lean towards the y and z axes of the lidar's given frame."""
LIDAR_OFFSET, CAMERA_OFFSET, READOUT = 64, 65, 66
FOCAL, RADIAL = 67, 68
"""The focal length's relative correction, and that of k1."""
DECK_IMU = 69
"""The vessel's IMU in the map: the end of the lever arm by which roll and pitch move the deck."""
LEVEL = 72
"""The deck's z in the map."""
SPOT = 73
"""The landing spot's x and y."""
CORE = 75

# The landmarks.
PATCH_SLOTS, LINE_SLOTS = 48, 80
PATCHES = CORE
"""Three for each: the patch lies at anchor + (a, b, -1) / ρ."""
LINES = PATCHES + 3 * PATCH_SLOTS
"""One for each: the line's slope against its axis."""
SIZE = LINES + LINE_SLOTS

CRANE, DECK = 0, 1


def part(start: int, body: int = 0) -> slice:
    """The three values of a vector, or of one body in a pair."""
    return slice(start + 3 * body, start + 3 * body + 3)
