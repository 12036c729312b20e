"""`ship-deck track`: the landing spot, the bow, and what one run hands to the next."""

import numpy as np
import pytest

from ship_deck_estimation.simulation.deck import DeckSimulation
from ship_deck_estimation.simulation.scenario import preset

pytestmark = pytest.mark.slow

EPOCH_S = 1_750_000_000
RECORDED = DeckSimulation(preset("calm", 1, width=480, height=360, image_hz=10, mounts="turned"))


def table(run):
    return np.genfromtxt(run.lines, delimiter=",", names=True)


def test_the_spot_moves_to_the_place_on_the_deck_that_a_pixel_shows(track, deck_recording):
    images = (each.sample.t for each in RECORDED.arrivals() if each.sensor == "camera")
    first_t, place = next(images), np.array([1.0, -1.5, 0.0, 1.0])
    in_camera = RECORDED.truth(first_t + 4.5).T_camera_deck[:3] @ place
    (pixel,) = RECORDED.rig.camera.pixels([in_camera])
    run = track(deck_recording / "bag", "--spot", 4.5, *pixel)
    rows = table(run)
    t = rows["t"] - EPOCH_S
    assert (set(rows["spot"][(t > 4) & (t < 4.5)]), set(rows["spot"][t > 5])) == ({1}, {2})
    truth = RECORDED.truth(t[t > 5])
    assert rows["x_m"][t > 5] == pytest.approx(truth.x_m - place[0], abs=0.03)
    assert rows["y_m"][t > 5] == pytest.approx(truth.y_m - place[1], abs=0.03)
    speed = np.gradient(truth.x_m, t[t > 5])
    assert np.std(rows["speed_x_m_s"][t > 5] - speed) < 0.05
    assert run.score.xy_m.known.rms < 0.02
    stamp = f"{EPOCH_S + first_t + 4.5:.3f}"
    assert track(deck_recording / "bag", "--spot", stamp, *pixel).lines == run.lines


@pytest.mark.parametrize(
    ("flags", "named"),
    [
        ([5, 480, 180], "within 480x360"),
        (["nan", 240, 180], "in no image"),
        ([50, 240, 180], "after the last image"),
        ([5, 240, 180, "--lidar", "none", "--no-gyros"], "needs the lidar or both IMUs"),
    ],
)
def test_a_spot_that_cannot_be_had_is_refused(track, deck_recording, tmp_path, flags, named):
    run = track(deck_recording / "bag", "--spot", *flags)
    assert run.status == 1
    assert named in run.said.splitlines()[-1]
    assert not (tmp_path / "out" / "deck.csv").exists()


def test_a_spot_on_what_is_never_mapped_is_refused(track, edited_bag):
    def without_images_after_the_choice(records):
        late_ns = (EPOCH_S + 0.3) * 1e9
        return (each for each in records if "image" not in each.topic or each.arrival_ns < late_ns)

    run = track(edited_bag(without_images_after_the_choice), "--spot", 0, 240, 180)
    assert (run.status, "--spot at 0.000 s was never placed" in run.said) == (1, True)


def test_a_spot_is_chosen_before_the_distance_is_known_by_flag_or_parameter(
    track, deck_recording, tmp_path
):
    images = (each.sample.t for each in RECORDED.arrivals() if each.sensor == "camera")
    place = np.array([1.0, -1.5, 0.0, 1.0])
    (pixel,) = RECORDED.rig.camera.pixels([RECORDED.truth(next(images)).T_camera_deck[:3] @ place])
    values = f"self_calibration.enabled: false, plane.spot_px: {pixel.tolist()}"
    (tmp_path / "p.yaml").write_text(f"/**:\n  ros__parameters: {{{values}}}")
    for flags in (["--spot", 0, *pixel], ["--config", tmp_path / "p.yaml"]):
        rows = table(track(deck_recording / "bag", *flags))
        rows = rows[rows["spot"] > 0]
        truth = RECORDED.truth(rows["t"] - EPOCH_S)
        assert (set(rows["spot"]), len(rows) > 200) == ({1}, True)
        assert rows["x_m"] == pytest.approx(truth.x_m - place[0], abs=0.05)
        assert rows["y_m"] == pytest.approx(truth.y_m - place[1], abs=0.05)
        assert np.median(np.abs(rows["clearance_m"] - truth.distance_m)) < 0.03


def test_without_the_vessels_imu_the_user_names_the_bow(track, edited_bag):
    bag = edited_bag(lambda records: (each for each in records if each.topic != "/vessel/imu"))
    x, y, _ = RECORDED.truth(0.5).R_camera_deck[:, 0]
    side = ("right" if x > 0 else "left") if abs(x) > abs(y) else ("down" if y > 0 else "up")
    run = track(bag, "--bow", side)
    assert table(run)["bow_known"][-1] == 1
    assert run.score.attitude_deg.rms < 0.2


def test_a_run_starts_from_what_the_last_one_learnt(track, deck_recording, edited_bag, tmp_path):
    cold = track(learn=True)
    learnt = (tmp_path / "out" / "self_calibration.yaml").rename(tmp_path / "learnt.yaml")
    bag = edited_bag(lambda records: (each for each in records if each.topic != "/tf_static"))
    warm = track(bag, "--mounts", learnt, learn=True)
    assert warm.score.distance_m.rms_sigma < 0.8 * cold.score.distance_m.rms_sigma
    assert warm.score.distance_m.beyond_three_sigma < 0.05


def test_with_self_calibration_off_nothing_is_learnt(track, tmp_path):
    assert "self_calibration.yaml" not in track().said
    assert [file.name for file in (tmp_path / "out").iterdir()] == ["deck.csv"]
