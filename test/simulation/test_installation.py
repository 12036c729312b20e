"""Each fault of an installation is in the samples, at the size that the truth states."""

import cv2
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from ship_deck_estimation.simulation.deck import DeckSimulation
from ship_deck_estimation.simulation.deck_paint import deck_texture
from ship_deck_estimation.simulation.scenario import preset


def samples_of(simulation, sensor):
    return [each.sample for each in simulation.arrivals() if each.sensor == sensor]


def test_the_given_rig_is_off_by_an_ordinary_installation():
    rig = DeckSimulation(preset("installed", 3)).rig
    assert abs(rig.given_camera.focal_px / rig.camera.focal_px - 1) == pytest.approx(0.008)
    assert abs(rig.given_distortion[0] - rig.distortion[0]) == pytest.approx(0.015)
    (lidar, *imus), (given_lidar, *given_imus) = rig.poses(), rig.given_poses()
    assert np.degrees(np.arccos(lidar[:3, 0] @ given_lidar[:3, 0])) == pytest.approx(1.5)
    for true, given in zip(imus, given_imus, strict=True):
        error = Rotation.from_matrix(true[:3, :3].T @ given[:3, :3])
        assert np.degrees(error.magnitude()) == pytest.approx(2)
        assert np.linalg.norm(true[:3, 3] - given[:3, 3]) == pytest.approx(0.02)


@pytest.mark.parametrize(
    ("sensor", "offset_s", "drift"),
    [("camera", 0.048, 0), ("lidar", 0.013, 0), ("crane_imu", 0, 0), ("deck_imu", 0.122, 1e-4)],
)
def test_true_time_is_the_stamp_plus_the_offset(sensor, offset_s, drift):
    exact, installed = (
        DeckSimulation(preset("calm", duration_s=4, installation=k)) for k in (0, 1)
    )
    t, stamps = (
        np.array([each.t for each in samples_of(run, sensor)]) for run in (exact, installed)
    )
    assert stamps + installed.rig.faults.offset_s(sensor, t) == pytest.approx(t, abs=1e-9)
    assert np.abs(np.polyfit(t, t - stamps, 1)) == pytest.approx([drift, offset_s], abs=1e-9)


def test_a_gyro_gets_its_further_bias_its_gaps_and_its_knock():
    def rates(**changes):
        scenario = preset("calm", duration_s=6, gyro_noise_deg=0, **changes)
        return np.degrees([each.rate for each in samples_of(DeckSimulation(scenario), "deck_imu")])

    assert np.linalg.norm(rates(deck_gyro_bias_deg_s=5) - rates(), axis=1) == pytest.approx(5)
    assert len(rates(imu_gap_period_s=3)) == 600 - 2 * 20
    exact = {"gyro_bias_deg_s": 0, "scale_error": 0}
    before, after = rates(**exact), rates(knocked="deck_imu", knock_s=2, knock_deg=3, **exact)
    assert np.array_equal(before[:200], after[:200])
    knock = Rotation.align_vectors(before[200:], after[200:])[0]
    assert np.degrees(knock.magnitude()) == pytest.approx(3)


def test_a_knocked_beam_ends_on_the_deck_along_its_new_direction():
    simulation = DeckSimulation(
        preset("calm", duration_s=2, lidar_noise_m=0, knock_s=1, knock_deg=1)
    )
    for sample in samples_of(simulation, "lidar")[::40]:
        end = simulation.rig.poses(sample.t)[0] @ (sample.range_m, 0, 0, 1)
        height = np.linalg.solve(simulation.truth(sample.t).T_camera_deck, end)[2]
        assert height == pytest.approx(0, abs=1e-9)
    beams = [simulation.rig.poses(t)[0][:3, 0] for t in (0, 2)]
    assert np.degrees(np.arccos(np.dot(*beams))) == pytest.approx(1)


VIOLENT = {"sea": 4, "vibration_deg": 0.1, "width": 320, "height": 240}


def shift_px(image, reference):
    """How far the image's rows are displaced from the reference's, by Lucas and Kanade."""
    inner = np.s_[2:-2, 2:-2]
    gradients = np.stack([part[inner].ravel() for part in np.gradient(reference)], axis=1)
    return np.linalg.norm(
        np.linalg.lstsq(gradients, (image - reference)[inner].ravel(), rcond=None)[0]
    )


def test_each_row_of_a_rolling_shutter_is_that_of_a_global_one_at_its_own_time():
    rolling, whole = (DeckSimulation(preset("calm", 1, readout_s=s, **VIOLENT)) for s in (0.03, 0))
    image, still = rolling.exposure(2.0), whole.exposure(2.0)
    for top in (0, 50, 170, 232):
        rows = range(top, top + 8)
        truth = np.array([whole.exposure(2 + 0.03 * (v / 239 - 0.5))[v] for v in rows])
        assert shift_px(image[rows], truth) < 0.005
        assert shift_px(still[rows], truth) > 0.05


def test_motion_blur_is_the_mean_over_the_exposure():
    slow, fast = (DeckSimulation(preset("calm", 1, exposure_s=s, **VIOLENT)) for s in (0.08, 0))
    mean = np.mean([fast.exposure(t) for t in 1.96 + 0.08 * (np.arange(20) + 0.5) / 20], axis=0)
    assert (slow.exposure(2.0) - mean).std() < 0.1 * (fast.exposure(2.0) - mean).std()


def test_the_decks_lines_scatter_in_direction():
    def lane_slope(seed, scatter_deg):
        texture = deck_texture(preset("calm", seed, width=160, line_scatter_deg=scatter_deg))
        tones = texture.cells.view(np.uint16)[::4][: texture.rows * texture.columns]
        tones = tones.reshape(texture.rows, -1)
        port = cv2.blur(tones, (15, 1))[round(4.3 / texture.texel_m) : texture.rows // 2]
        reach = round(20 / texture.texel_m)
        columns = np.r_[-reach : -reach // 2, reach // 2 : reach]
        return np.degrees(np.polyfit(columns, port[:, columns].argmax(axis=0), 1)[0])

    assert abs(lane_slope(0, 0)) < 0.03
    assert np.std([lane_slope(seed, 0.4) for seed in range(20)]) == pytest.approx(0.4, rel=0.35)
