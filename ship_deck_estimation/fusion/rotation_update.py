"""Takes an image into the belief: begins a track, keeps the map, and corrects the pose."""

import math
from dataclasses import replace

import numpy as np

from ship_deck_estimation.attitude.lines import reweigh_lines
from ship_deck_estimation.estimates import Features, ImagePoints, RotationMeasurement
from ship_deck_estimation.estimation import state
from ship_deck_estimation.estimation.belief import Belief
from ship_deck_estimation.estimation.kalman import Innovation, Measurement
from ship_deck_estimation.estimation.relative_motion import RelativeMotion
from ship_deck_estimation.fusion.image_update import (
    correct_pose,
    observe_features,
)
from ship_deck_estimation.geometry import so3
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.geometry.quarter_turns import nearest_turn
from ship_deck_estimation.geometry.vectors import unit
from ship_deck_estimation.position import patches
from ship_deck_estimation.position.level import hold_to_level, survey_level
from ship_deck_estimation.position.spot import SpotGuides
from ship_deck_estimation.position.surface import Height, RestsOn, Surface
from ship_deck_estimation.self_calibration.priors import Priors

# One image's rotation may be off by this many of its sigmas, and through the lens by this angle.
_SIGMAS, _LENS_SIGMA, _GATE = 2.0, math.radians(0.5), 25.0
_SURVEY_PERIOD_S = 0.25
_SEEN_COVARIANCE_RATE = 0.1
_NEW_ATTITUDE_SIGMA = math.radians(5.0)
# Priors as shares of the height: the speed, the acceleration, the lever arm, and a lost spot.
_SPEED, _ACCELERATION, _LEVER_ARM, _LOST_SPOT = 0.3, 0.1, 2.0, 10.0
_LEAST_LEVER_ARM_M = 20.0
# A new track's patches have no depth yet. Linearised so, they seem to sharpen the distance, and
# may add this many times its variance instead.
_YOUNG_MAP = 3.0
# An anchor is followed as this square of patches on the deck, in its own unit.
_ANCHOR_SQUARE = 0.8 * np.array([[1.0, 1, 0], [-1, 1, 0], [-1, -1, 0], [1, -1, 0]])
_ANCHOR_NOISE = 1e-4
# The IMUs' mounts are opened again no sooner than this after the last time, or after the start.
_KNOCK_PAUSE_S = 10.0


def attitude_innovation(belief: Belief, measured: RotationMeasurement) -> Array:
    """(3,): the correction that would give the image's rotation, in its nearest quarter turn."""
    return so3.log(nearest_turn(measured.R_camera_deck, belief.R.T).T @ belief.R.T)


def agrees(belief: Belief, measured: RotationMeasurement) -> bool:
    """Whether the image's own rotation can be the belief's."""
    innovation = attitude_innovation(belief, measured)
    spread = _SIGMAS**2 * belief.R @ measured.covariance @ belief.R.T + _LENS_SIGMA**2 * np.eye(3)
    spread += belief.P[: state.POSITION, : state.POSITION]
    return bool(innovation @ np.linalg.solve(spread, innovation) < _GATE)


class RotationUpdate:
    """The correction by an image: by its features, else by its rotation and its anchor."""

    def __init__(self, priors: Priors) -> None:
        self._priors = priors
        self._guides = SpotGuides()

    def apply(
        self, belief: Belief, measured: RotationMeasurement, motion: RelativeMotion, anew: bool
    ) -> None:
        """With `anew`, the attitude so far is given up, and the position with it."""
        features = measured.features
        if anew or belief.track is None:
            _start_attitude(belief, measured)
        if anew or measured.lock != belief.track:
            self._begin_track(belief, measured, features is not None)

        knocked, plain = False, features is None or not len(belief.lines)
        if plain:
            knocked = self._observe_rotation(belief, measured)
            features = _anchor_features(measured, belief.R) if len(belief.patches) else None
        if features:
            gone = patches.live_patches(belief)
            gone = gone[(belief.patches["id"][gone, None] != features.patches.ids).all(axis=1)]
            self._guides.remember(belief, gone)
            patches.drop_patches(belief, gone)
            guess = attitude_innovation(belief, measured)
            new, jumped = observe_features(belief, features, motion, guess)
            knocked |= jumped
            if plain and len(new):
                hold_to_level(belief, new)
            elif not plain and not (belief.jumped or agrees(belief, measured)):
                # The map has left the very lines that it follows, as patches on water can make it.
                _start_attitude(belief, measured)
                self._begin_track(belief, measured, True)
                belief.inflations[2] = 1.0
            elif not plain:
                self._guides.mark(belief, new)
                self._survey(belief)
        if knocked:
            self._reopen_imus(belief)
        share = 1.0 if belief.seen_t == -math.inf or anew else _SEEN_COVARIANCE_RATE
        belief.seen_covariance = (1 - share) * belief.seen_covariance + share * measured.covariance
        belief.seen_t = belief.t

    def _begin_track(
        self, belief: Belief, measured: RotationMeasurement, has_features: bool
    ) -> None:
        self._guides.remember(belief, patches.live_patches(belief))
        belief.track = measured.lock
        if has_features:
            belief.clear_landmarks(state.PATCH_SLOTS, state.LINE_SLOTS)
        else:
            belief.clear_landmarks(len(_ANCHOR_SQUARE) * (measured.anchor is not None), 0)
        if belief.metric:
            patches.centre_on_camera(belief)
            belief.drift += _YOUNG_MAP * belief.distance_variance
        else:
            _start_position(belief)
        belief.surface = replace(belief.surface, fit=None)

    def _survey(self, belief: Belief) -> None:
        if belief.t < belief.surveyed_t + _SURVEY_PERIOD_S:
            return
        belief.surveyed_t = belief.t
        reweigh_lines(belief)
        if survey_level(belief):
            belief.surface = replace(belief.surface, rests_on=RestsOn.UNKNOWN, by_map=Height())
            belief.widen(slice(state.SPOT, state.CORE), belief.drift)
            if not belief.scale_proven:  # What passed for the deck was cargo.
                belief.widen(slice(state.SPOT, state.CORE), (_LOST_SPOT * belief.height) ** 2)
                belief.metric, belief.spot_known_t = False, -math.inf
                belief.spot_origin = 0, 0.0, 0.0
        self._guides.find_spot(belief)

    def _observe_rotation(self, belief: Belief, measured: RotationMeasurement) -> bool:
        variances, axes = np.linalg.eigh(belief.R @ measured.covariance @ belief.R.T)
        H = belief.rows(3)
        H[:, : state.POSITION] = axes.T
        measurement = Measurement(H, attitude_innovation(belief, measured) @ axes, variances)
        return correct_pose(belief, Innovation(belief.P, measurement))

    def _reopen_imus(self, belief: Belief) -> None:
        if all(belief.t > t + _KNOCK_PAUSE_S for t, _ in belief.knocks.values()):
            for sensor in ("crane_imu", "deck_imu"):
                self._priors.reopen(belief, sensor)


def _start_attitude(belief: Belief, measured: RotationMeasurement) -> None:
    first = belief.track is None
    R = measured.R_camera_deck if first else nearest_turn(measured.R_camera_deck, belief.R.T)
    belief.R, belief.metric = R.T.copy(), False
    belief.forget(state.part(state.ATTITUDE), _NEW_ATTITUDE_SIGMA)
    belief.path[:, 2:] = belief.R.ravel()


def _start_position(belief: Belief) -> None:
    """The camera is the map's origin, and `height` above the deck in a unit that is yet unknown."""
    height = belief.height
    belief.forget(state.part(state.POSITION), 0.0)
    belief.forget(state.part(state.VELOCITY), _SPEED * height)
    belief.forget(state.part(state.ACCELERATION), _ACCELERATION * height)
    belief.forget(
        state.part(state.DECK_IMU), max(_LEVER_ARM * height, _LEAST_LEVER_ARM_M), (0, 0, -height)
    )
    belief.forget(slice(state.LEVEL, state.SPOT), patches.HEIGHT_SHARE * height, -height)
    belief.forget(slice(state.SPOT, state.CORE), _LOST_SPOT * height)
    belief.path[:, 1], belief.path_speed = 0.0, 0.0
    belief.surface = Surface(noise=belief.surface.noise)


def _anchor_features(measured: RotationMeasurement, R_map_camera: Array) -> Features | None:
    if measured.anchor is None:
        return None
    R = nearest_turn(measured.R_camera_deck, R_map_camera.T)
    points = np.zeros((len(_ANCHOR_SQUARE), 6))
    points[:, :3] = unit(measured.anchor + _ANCHOR_SQUARE @ R.T)
    # The corners share their errors, with each other and with the rotation.
    sigma = 2 * math.hypot(_ANCHOR_NOISE, math.sqrt(measured.covariance.trace()))
    corners = ImagePoints(np.arange(len(points)), np.full(len(points), sigma), points)
    none = corners[np.zeros(0, int)]
    return Features(corners, none, none)
