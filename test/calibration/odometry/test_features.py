import cv2
import numpy as np
import pytest

from calibration_nodes.odometry.features import FeatureTracker
from calibration_nodes.odometry.gyro_prior import GyroPrior, RotationPrior
from calibration_nodes.odometry.patches import align_affine, cut_patches
from calibration_nodes.odometry.settings import OdometrySettings
from ship_deck_estimation.cameras.binning import camera_within, image_within
from ship_deck_estimation.cameras.camera import Camera
from ship_deck_estimation.cameras.lenses import Pinhole
from ship_deck_estimation.geometry import so3

K = np.array([[200.0, 0, 160], [0, 200, 120], [0, 0, 1]])
CAMERA = Camera(320, 240, Pinhole(200, 200, 160, 120))


def texture(seed, shape=(240, 320)):
    noise = cv2.GaussianBlur(np.random.default_rng(seed).normal(size=shape), (0, 0), 2)
    return (128 + 40 * noise / noise.std()).clip(0, 255).astype(np.uint8)


def turned_view(R_first_now):
    """A far wall, as the camera sees it after a turn."""
    to_wall = np.array([[1, 0, 400], [0, 1, 200], [0, 0, 1]]) @ K @ R_first_now @ np.linalg.inv(K)
    flags = cv2.INTER_CUBIC | cv2.WARP_INVERSE_MAP
    return cv2.warpPerspective(texture(0, (640, 1120)), to_wall, (320, 240), flags=flags)


def test_a_patch_is_found_through_a_warp_and_a_change_of_exposure():
    image, warp = texture(1), np.array([[1.1, 0.1, -20.3], [-0.05, 0.92, 14.6]])
    later = (0.7 * cv2.warpAffine(image, warp, (320, 240), flags=cv2.INTER_CUBIC) + 30).astype("u1")
    pixels = np.random.default_rng(0).integers(60, 180, (50, 2))
    expected = pixels @ warp[:, :2].T + warp[:, 2]
    guesses = np.tile(np.eye(2), (50, 1, 1))
    found, warps, correlations = align_affine(
        later, cut_patches(image, pixels), expected + 1.0, guesses, 0.1
    )
    assert np.median(np.linalg.norm(found - expected, axis=1)) < 0.06
    np.testing.assert_allclose(np.median(warps, axis=0), warp[:, :2], atol=0.02)
    assert np.median(correlations) > 0.99


def test_a_patch_that_leaves_the_image_has_no_correlation():
    image = texture(1)
    patches = cut_patches(image, np.full((3, 2), 50))
    places = np.array([[2.0, 50], [50, 238], [np.nan, 50]])
    assert (align_affine(image, patches, places, np.tile(np.eye(2), (3, 1, 1)), 1)[2] == -1).all()


@pytest.fixture(scope="module")
def tracked():
    """A pan of 20° over a shore at the top, water in the middle and a hull at the bottom."""
    tracker = FeatureTracker(CAMERA, OdometrySettings(), None)
    for step in range(21):
        rotation = so3.exp((0, np.radians(step), 0))
        image = turned_view(rotation)
        image[120:180], image[180:] = texture(100 + step)[120:180], texture(2)[180:]
        tracker.track(0.1 * step, image)
    return tracker, rotation


def test_tracks_do_not_drift(tracked):
    tracker, rotation = tracked
    oldest = tracker.features[tracker.features.births == 0]
    expected = CAMERA.pixels(CAMERA.rays(oldest.origins) @ rotation)
    assert len(expected) > 30
    assert np.median(np.linalg.norm(oldest.pixels - expected, axis=1)) < 0.1


def test_neither_water_nor_the_hull_holds_a_track(tracked):
    features = tracked[0].features
    assert features.pixels[features.births < 1.7, 1].max() < 120


def test_the_hull_is_masked_and_nothing_else(tracked):
    assert tracked[0].mask[185:].mean() > 0.98
    assert not tracked[0].mask[:172].any()


def test_a_given_mask_is_obeyed():
    mask = np.zeros((240, 320), bool)
    mask[:, :200] = True
    features = FeatureTracker(CAMERA, OdometrySettings(), mask).track(0.0, texture(1))
    assert features.pixels[:, 0].min() > 200


def test_a_match_beyond_the_fastest_flow_is_refused():
    survivors = []
    for limit in (90.0, 10.0):
        tracker = FeatureTracker(CAMERA, OdometrySettings(fastest_flow_deg_s=limit), None)
        tracker.track(0.0, turned_view(np.eye(3)))
        survivors.append(len(tracker.track(0.1, turned_view(so3.exp((0, 0.03, 0)))).ids))
    assert survivors[0] > 200
    assert survivors[1] == 0


def test_a_predicted_turn_carries_tracks_through_a_lurch():
    lurch, survivors = so3.exp((0.1, 0.35, 0.3)), []
    for turn in (None, RotationPrior(lurch, 0.01)):
        tracker = FeatureTracker(CAMERA, OdometrySettings(), None)
        tracker.track(0.0, turned_view(np.eye(3)))
        survivors.append(len(tracker.track(0.1, turned_view(lurch), turn).ids))
    assert survivors[0] < 50
    assert survivors[1] > 100


def test_a_gyro_is_learnt_without_its_mount_bias_unit_or_delay():
    def attitude(t):
        return so3.exp([0.1 * np.sin(2 * t), 0.5 * np.sin(0.7 * t), 0.05 * np.sin(3.1 * t)])

    prior, R_gyro_camera = GyroPrior(), so3.exp((1.0, -2.0, 0.5))
    assert prior.predict(0.0, 0.1) is None
    for step in range(1, 801):
        t = step / 100
        rate = so3.log(attitude(t - 1e-4).T @ attitude(t + 1e-4)) / 2e-4
        prior.add(t + 0.02, np.degrees(R_gyro_camera @ rate) + 0.5 if step % 97 else rate * np.nan)
        if step % 10 == 0 and t < 7:
            prior.learn(t - 0.1, t, attitude(t - 0.1).T @ attitude(t))
    turn = prior.predict(7.8, 7.9)
    assert np.degrees(so3.angle(turn.rotation.T @ attitude(7.8).T @ attitude(7.9))) < 0.01
    assert prior.predict(8.5, 8.6) is None


def test_a_binned_image_keeps_its_rays():
    camera = Camera(1001, 700, Pinhole(600, 600, 500, 350))
    image = np.zeros((700, 1001), np.uint8)
    image[300:303, 600:603] = 255
    binned, small = camera_within(camera, 400), image_within(image, 400)
    ((row, column),) = np.argwhere(small)
    assert (binned.height, binned.width) == small.shape == (233, 333)
    np.testing.assert_allclose(binned.rays([[column, row]]), camera.rays([[601, 301]]))
