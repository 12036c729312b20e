"""What the nodes send each other arrives whole, and the spot's message means what ROS says."""

from dataclasses import fields, is_dataclass, replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from ship_deck_estimation.cameras.camera import Camera
from ship_deck_estimation.cameras.lens_parameters import camera_from_fov
from ship_deck_estimation.cameras.lenses import KannalaBrandt
from ship_deck_estimation.cameras.rectification import rectified_lens
from ship_deck_estimation.errors import InputError
from ship_deck_estimation.estimates import (
    AttitudeEstimate,
    DistanceEstimate,
    FilterEstimate,
    RotationMeasurement,
    SpotEstimate,
    State,
    Tilt,
    WorldHeave,
)
from ship_deck_estimation.io.messages.conversion import vector
from ship_deck_estimation.vision.features import Features

pytest.importorskip("rclpy")

from nav_msgs.msg import Odometry
from rclpy.serialization import deserialize_message, serialize_message

from ship_deck_estimation.nodes import poses
from ship_deck_estimation.nodes.topics import (
    ESTIMATE,
    FEATURES,
    HINTS,
    Hints,
    StampedEstimate,
    StampedFeatures,
)

R = Rotation.from_rotvec([2.5, 0.3, -0.4]).as_matrix()
RNG = np.random.default_rng(0)
ROOT = 1e-3 * RNG.normal(size=(12, 12))
ATTITUDE = AttitudeEstimate(
    0.0,
    R,
    RNG.random((3, 3)),
    np.array([0.2, -0.1, 0.3]),
    State.COASTING,
    True,
    RNG.random((3, 3)),
    RNG.random(3),
    0.01,
)
STAMP_NS = 1_700_000_000_123_456_789
CAMERA = camera_from_fov(640, 480, 70.0, "pinhole")
DISTANCE = DistanceEstimate(0.0, 12.0, 0.01, 0.5, 0.02, State.LOST, True, 0.07)
SPOT = SpotEstimate(0.0, 3, np.array([4.0, -2, 12]), np.array([0.3, 0.1, -0.5]), ROOT @ ROOT.T, 0.2)


def sent(message):
    return deserialize_message(serialize_message(message), type(message))


def assert_same(got, expected, rtol=0.0):
    if is_dataclass(expected):
        for field in fields(expected):
            assert_same(getattr(got, field.name), getattr(expected, field.name), rtol)
    elif isinstance(expected, np.ndarray):
        np.testing.assert_allclose(got, expected, rtol=rtol, atol=rtol)
    else:
        np.testing.assert_equal(got, expected)


def test_every_field_of_an_estimate_arrives_and_what_is_unknown_stays_so():
    tilt = Tilt(0.0, 0.1, -0.2, 0.3, (0.4, 0.5), False)
    whole = FilterEstimate(ATTITUDE, DISTANCE, tilt, SPOT, 11.5, ("lidar", "deck_imu"))
    whole = replace(whole, world_heave=WorldHeave(0.1, 0.2, 0.3, 0.4))
    for known in (whole, replace(whole, distance=None, spot=None), FilterEstimate()):
        for beam in (None, RNG.random((2, 3))):
            estimate = StampedEstimate(STAMP_NS, "eye", known, 7, 0.05, beam)
            assert_same(ESTIMATE.read(sent(ESTIMATE.write(estimate))), estimate)


def test_hints_arrive():
    for rays in (0, 2):
        hints = Hints(STAMP_NS, 2, RNG.random(3), None, RNG.random((rays, 3)))
        assert_same(HINTS.read(sent(HINTS.write(hints))), hints)


def test_features_arrive():
    def arrived(seen):
        image = StampedFeatures(STAMP_NS, "eye", CAMERA, seen, [0.25])
        return FEATURES.read(sent(FEATURES.write(image)))

    bare = Features(2.0, CAMERA, np.arange(5), 400 * RNG.random((5, 2)), RNG.random((5, 2, 2)))
    lines = {"lines": 400 * RNG.random((8, 2, 2)), "line_sigmas": RNG.random((8, 2))}
    lined = replace(bare, **lines, rotation=RotationMeasurement(2.0, R, RNG.random((3, 3))))
    for seen in (bare, lined):
        assert_same(arrived(seen).features(2.0, CAMERA), seen, 1e-6)
    assert arrived(bare).skipped_s == (0.25,)
    assert arrived(None) == StampedFeatures(STAMP_NS, "eye", CAMERA, None, (0.25,))


def test_a_lens_arrives_as_it_is_even_if_guessed_or_rectified():
    fisheye = Camera(640, 480, KannalaBrandt(300.0, 301.0, 320.0, 240.0, (0.1, 0.01, 0.0, 0.0)))
    for camera in CAMERA, fisheye, replace(fisheye, lens=rectified_lens(CAMERA.lens, R)):
        arrived = FEATURES.read(sent(FEATURES.write(StampedFeatures(STAMP_NS, "eye", camera))))
        assert arrived.camera == camera


def test_until_the_bow_is_known_the_yaw_is_not_and_nothing_else_changes():
    def covariances(attitude):
        plane, spot = Odometry(), Odometry()
        poses.write_plane_pose(plane.pose, attitude, DISTANCE)
        poses.write_spot(spot, attitude, SPOT)
        return np.reshape([plane.pose.covariance, spot.pose.covariance], (2, 6, 6))

    added = covariances(replace(ATTITUDE, bow_known=False)) - covariances(ATTITUDE)
    yaw = np.r_[0, 0, 0, R[:, 2]]
    variances = yaw @ added @ yaw
    assert (variances > (np.pi / 2) ** 2).all()
    np.testing.assert_allclose(added, variances[:, None, None] * np.outer(yaw, yaw), atol=1e-12)


def test_another_nodes_message_is_refused():
    whole, cut = (HINTS.write(Hints(STAMP_NS, 0, None, None, np.eye(3))) for _ in range(2))
    cut.data = cut.data[:-1]
    empty = [(topic, topic.kind()) for topic in (FEATURES, ESTIMATE, HINTS)]
    for topic, message in (*empty, (ESTIMATE, whole), (HINTS, cut)):
        with pytest.raises(InputError, match="not the tracker's"):
            topic.read(message)


def spot_message(error=(0,) * 12, dt=0.0):
    """The spot's Odometry, `dt` later and with this error in its estimate."""
    position, turn, velocity, rate = np.reshape(error, (4, 3))
    turned = Rotation.from_rotvec(turn + dt * ATTITUDE.rate).as_matrix() @ R
    attitude = replace(ATTITUDE, R_camera_deck=turned, rate=ATTITUDE.rate + rate)
    position = SPOT.position + position + dt * SPOT.velocity
    message = Odometry()
    poses.write_spot(
        message, attitude, replace(SPOT, position=position, velocity=SPOT.velocity + velocity)
    )
    return message


def test_the_spots_twist_is_the_rate_of_its_pose_in_its_own_axes():
    before, after = (vector(spot_message(dt=dt).pose.pose.position) for dt in (-1e-4, 1e-4))
    twist = spot_message().twist.twist
    np.testing.assert_allclose(R @ vector(twist.linear), (after - before) / 2e-4, atol=1e-6)
    np.testing.assert_allclose(R @ vector(twist.angular), ATTITUDE.rate)


def test_the_spots_covariances_are_those_of_its_errors():
    def values(error):
        message = spot_message(error)
        pose, twist = message.pose.pose, message.twist.twist
        q = pose.orientation
        turn = Rotation.from_quat([q.x, q.y, q.z, q.w]) * Rotation.from_matrix(R.T)
        parts = vector(pose.position), turn.as_rotvec(), vector(twist.linear), vector(twist.angular)
        return np.concatenate(parts)

    errors = np.array([values(column) - values(-column) for column in ROOT.T]) / 2
    expected, message = errors.T @ errors, spot_message()
    np.testing.assert_allclose(message.pose.covariance, expected[:6, :6].ravel(), atol=1e-8)
    np.testing.assert_allclose(message.twist.covariance, expected[6:, 6:].ravel(), atol=1e-8)
