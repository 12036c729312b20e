"""The estimates that a belief implies, in the camera's and the deck's axes."""

import math

import numpy as np

from ship_deck_estimation.attitude.bow import Bow
from ship_deck_estimation.config.tracker_settings import TrackerSettings
from ship_deck_estimation.estimates import (
    AttitudeEstimate,
    DistanceEstimate,
    SpotEstimate,
    State,
)
from ship_deck_estimation.estimation.belief import Belief
from ship_deck_estimation.estimation.drive import DECK_RATE, IN_USE, INERTIAL, SMOOTH_DECK_RATE
from ship_deck_estimation.estimation.relative_motion import RelativeMotion
from ship_deck_estimation.estimation.state import (
    CAMERA_OFFSET,
    CORE,
    CRANE,
    DECK,
    DECK_IMU,
    LEVEL,
    POSITION,
    SPOT,
    VELOCITY,
)
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.geometry.compiled import compiled
from ship_deck_estimation.geometry.quarter_turns import QUARTER_TURNS
from ship_deck_estimation.geometry.small_matrices import add_to, apply, hat, product, transposed

UNSEEN_S, UNREAD_S = 0.5, 0.3
"""Without an image of the deck, or a reading of it, for this long, the estimate is coasting."""

# The share of an image's variance that is the same in the next images, and never averages out.
_PERSISTENT_SHARE = 0.4
_SAMPLE_S = 0.01
# A deck's patches and its level agree this well, as a share of the height.
_SPOT_FLOOR = 3e-4
# With a sigma of this share of the height, the spot is not given.
_LOST_SPOT = 0.3


def estimates_of(
    t: float,
    belief: Belief,
    motion: RelativeMotion,
    bow: Bow,
    beam: Array | None,
    blocked: bool,
    settings: TrackerSettings,
    lever: Array,
) -> tuple[AttitudeEstimate, DistanceEstimate | None, SpotEstimate | None]:
    """`beam` (3,) is the lidar's direction, and `lever` the crane's IMU, in the camera frame."""
    R_map_deck = QUARTER_TURNS[bow.quarter_turns]
    persistent = _PERSISTENT_SHARE * belief.seen_covariance
    persistent.flat[::4] += math.radians(settings.attitude.calibration_sigma_deg) ** 2 / 3
    gyro_variance = math.radians(settings.attitude.gyro_noise_deg_s) ** 2 / _SAMPLE_S
    position, velocity, rate, covariance = _pose_and_twist(
        belief.R,
        belief.x,
        belief.P,
        belief.kinematics,
        motion,
        R_map_deck,
        lever,
        persistent,
        np.zeros(3) if beam is None else beam,
        gyro_variance * belief.inflations[0, 0],
    )
    by_attitude = covariance[3:6, 3:6].copy()
    if not bow.started:
        state = State.STARTING
    elif by_attitude.trace() > math.radians(settings.attitude.lost_sigma_deg) ** 2:
        state = State.LOST
    else:
        state = State.TRACKING if belief.t - belief.seen_t < UNSEEN_S else State.COASTING
    R_camera_deck, by_rate = belief.R.T @ R_map_deck, covariance[9:, 9:].copy()
    kinematics = belief.kinematics
    own_rate = kinematics[DECK_RATE]
    attitude = AttitudeEstimate(
        t, R_camera_deck, by_attitude, rate, state, bow.known, by_rate, own_rate @ belief.R
    )
    if not belief.metric:
        return attitude, None, None

    covariance[2, 2] += settings.range.calibration_sigma_m**2 + belief.drift
    sigma = math.sqrt(covariance[2, 2])
    state = (
        State.TRACKING
        if belief.t - belief.surface.deck_t < UNREAD_S and not blocked
        else State.COASTING
    )
    state = State.LOST if sigma > settings.range.lost_sigma_m else state
    speed = -float(velocity[2]), math.sqrt(covariance[8, 8])
    distance = DistanceEstimate(t, float(position[2]), sigma, *speed, state, blocked)
    if not belief.spot or covariance[0, 0] > (_LOST_SPOT * belief.height) ** 2:
        return attitude, distance, None
    covariance[0, 0] += (_SPOT_FLOOR * belief.height) ** 2
    covariance[1, 1] += (_SPOT_FLOOR * belief.height) ** 2
    return attitude, distance, SpotEstimate(t, belief.spot, position, velocity, covariance)


@compiled
def _pose_and_twist(
    R: Array,
    x: Array,
    P: Array,
    kinematics: Array,
    motion: RelativeMotion,
    R_map_deck: Array,
    lever: Array,
    persistent: Array,
    beam: Array,
    gyro_variance: float,
) -> tuple[Array, Array, Array, Array]:
    """The position, velocity, rate and covariance of a `SpotEstimate`."""
    crane, deck, inertial = (
        kinematics[IN_USE, CRANE],
        kinematics[IN_USE, DECK],
        kinematics[IN_USE, INERTIAL],
    )
    position, velocity, rate, arm = np.zeros(3), np.zeros(3), np.zeros(3), np.zeros(3)
    swing = apply(hat(motion.twist), apply(R, lever))
    # In the map's axes first. The last nine columns are the persistent error and the gyros' noise.
    J, noise = np.zeros((12, CORE + 9)), np.zeros((CORE + 9, CORE + 9))
    for i in range(3):
        origin = SPOT + i if i < 2 else LEVEL
        position[i], arm[i] = x[POSITION + i] - x[origin], x[POSITION + i] - x[DECK_IMU + i]
        velocity[i] = x[VELOCITY + i] - inertial * swing[i]
        rate[i] = -motion.twist[i] + deck * (
            kinematics[DECK_RATE, i] - kinematics[SMOOTH_DECK_RATE, i]
        )
        J[i, POSITION + i], J[i, origin] = 1.0, -1.0
        J[i, CAMERA_OFFSET] = -motion.significant[3 + i]
        J[3 + i, i], J[3 + i, CAMERA_OFFSET] = -1.0, motion.significant[i]
        add_to(J[6 + i, :CORE], motion.J[3 + i], 1.0)
        add_to(J[9 + i, :CORE], motion.J[i], -1.0)
        J[9 + i, CORE + 3 + i], J[9 + i, CORE + 6 + i] = crane, deck
        noise[CORE + 3 + i, CORE + 3 + i] = noise[CORE + 6 + i, CORE + 6 + i] = gyro_variance
    by_arm, towards = hat(arm), apply(R, beam)
    by_beam = hat(towards)
    for i in range(3):
        for j in range(3):
            noise[CORE + i, CORE + j] = persistent[i, j]
            J[3 + i, CORE + j] = R[i, j]
            J[2, CORE + j] += position[2] / max(-towards[2], 0.2) * by_beam[2, i] * R[i, j]
            J[6 + i, CORE + 6 + j] = inertial * by_arm[i, j]
    for i in range(CORE):
        for j in range(CORE):
            noise[i, j] = P[i, j]
    axes = np.zeros((12, 12))
    for block in range(4):
        for i in range(3):
            for j in range(3):
                axes[3 * block + i, 3 * block + j] = R[j, i] if block % 2 else R_map_deck[j, i]
    turned = product(axes, J)
    covariance = product(turned, transposed(product(turned, noise)))
    to_deck = transposed(R_map_deck)
    return (
        apply(to_deck, position),
        apply(to_deck, velocity),
        apply(transposed(R), rate),
        covariance,
    )
