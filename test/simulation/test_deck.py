"""The simulated sensors agree with the truth, and with each other."""

import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid
from scipy.spatial.transform import Rotation

from ship_deck_estimation.errors import InputError
from ship_deck_estimation.simulation.deck import DeckSimulation
from ship_deck_estimation.simulation.scenario import preset

PERFECT = {
    "gyro_noise_deg": 0,
    "gyro_bias_deg_s": 0,
    "force_noise": 0,
    "force_bias_m_s2": 0,
    "scale_error": 0,
    "lidar_noise_m": 0,
}


def samples_of(simulation, sensor):
    return [each.sample for each in simulation.arrivals() if each.sensor == sensor]


@pytest.mark.parametrize("sensor", ["crane_imu", "deck_imu"])
def test_dead_reckoning_on_a_perfect_imu_retraces_its_path(sensor):
    scenario = preset("rough", 1, duration_s=10, mounts="random", turn_deg_s=1, **PERFECT)
    simulation = DeckSimulation(scenario)
    samples = samples_of(simulation, sensor)
    t = np.array([sample.t for sample in samples])
    if sensor == "crane_imu":
        poses = simulation.seaway.crane_tip(t) @ simulation.rig.T_tip_imu
    else:
        poses = simulation.seaway.deck(t) @ simulation.rig.T_deck_imu

    rates = np.array([sample.rate for sample in samples])
    attitudes = [poses[0, :3, :3]]
    for step in Rotation.from_rotvec((rates[1:] + rates[:-1]) / 200).as_matrix():
        attitudes.append(attitudes[-1] @ step)
    forces = np.einsum("nij,nj->ni", attitudes, [sample.force for sample in samples])
    start_speed = np.gradient(poses[:, :3, 3], t, axis=0, edge_order=2)[0]
    speeds = start_speed + cumulative_trapezoid(forces - (0, 0, 9.81), t, axis=0, initial=0)
    path = poses[0, :3, 3] + cumulative_trapezoid(speeds, t, axis=0, initial=0)
    assert np.abs(attitudes - poses[:, :3, :3]).max() < 1e-5
    assert np.abs(path - poses[:, :3, 3]).max() < 0.002
    assert np.ptp(path, axis=0).max() > 1


def heights_by_lidar(**changes):
    """Each reading's time, and how far above the deck plane its beam ended."""
    simulation = DeckSimulation(preset("calm", 2, **PERFECT, **changes))
    t, ranges = np.array([(each.t, each.range_m) for each in samples_of(simulation, "lidar")]).T
    T_camera_lidar = np.linalg.solve(simulation.rig.T_tip_camera, simulation.rig.T_tip_lidar)
    ends = T_camera_lidar[:3, 3] + ranges[:, None] * T_camera_lidar[:3, 0]
    truth = simulation.truth(t)
    return t, truth.distance_m + (truth.R_camera_deck[:, :, 2] * ends).sum(axis=1)


def test_a_clear_beam_ends_on_the_true_plane():
    assert np.abs(heights_by_lidar(containers=20)[1]).max() < 1e-9


def test_the_load_blocks_the_beam_for_about_two_seconds_a_swing():
    t, heights = heights_by_lidar(load=True)
    changes = t[1:][np.diff(heights > 3)]
    assert np.diff(changes)[::2] == pytest.approx([2.2, 2.2, 2.2], abs=0.7)


def test_the_beam_can_rest_on_cargo():
    assert heights_by_lidar(cargo_in_beam=True)[1].max() == pytest.approx(1.2)


def test_roll_is_port_up_and_pitch_is_bow_down():
    simulation = DeckSimulation(preset("rough", 3))
    t = np.arange(20.0)
    truth, T_world_deck = simulation.truth(t), simulation.seaway.deck(t)
    assert np.sin(truth.pitch) == pytest.approx(-T_world_deck[:, 2, 0])
    assert np.sin(truth.roll) * np.cos(truth.pitch) == pytest.approx(T_world_deck[:, 2, 1])
    foot = (simulation.seaway.crane_tip(t) @ simulation.rig.T_tip_camera)[:, :, 3]
    foot[:, 2] -= truth.plumb_m
    assert np.linalg.solve(T_world_deck, foot[..., None])[:, 2] == pytest.approx(0, abs=1e-9)


def test_a_static_scene_shows_the_stated_noise():
    simulation = DeckSimulation(preset("calm", sea=0, imu_hz=400, duration_s=10))
    rates = np.degrees([sample.rate for sample in samples_of(simulation, "deck_imu")])
    assert rates.std(axis=0) == pytest.approx(0.01 * 400**0.5, rel=0.05)
    assert np.ptp(simulation.truth(np.arange(10)).T_camera_deck, axis=0).max() == 0


def test_samples_arrive_in_order_after_their_stamps_and_not_during_outages():
    scenario = preset("rough", duration_s=12, no_lidar_s=[2, 3, 8, 9], no_deck_imu_s=[0, 6])
    arrivals = list(DeckSimulation(scenario).arrivals())
    assert np.diff([each.t for each in arrivals]).min() >= 0
    assert all(each.t > each.sample.t for each in arrivals)
    counts = {name: sum(each.sensor == name for each in arrivals) for name in ("lidar", "deck_imu")}
    assert counts == {"lidar": 1000, "deck_imu": 600}


def test_a_longer_run_begins_as_the_shorter_one():
    short, long = (DeckSimulation(preset("calm", 4, duration_s=s)) for s in (7, 12))
    rates = [[each.rate for each in samples_of(run, "crane_imu")] for run in (short, long)]
    assert np.array_equal(rates[0], rates[1][:700])


def test_troubles_show_in_the_image():
    def image(**changes):
        return DeckSimulation(preset("calm", width=160, height=120, **changes)).image(1.0)

    def edges(picture):
        return (np.abs(np.diff(picture.astype(int))) > 15).mean()

    clear = image()
    assert np.array_equal(clear, image())
    assert (image(glare=1) == 255).mean() > 0.02 > (clear == 255).mean()
    assert image(light=0.1).mean() == pytest.approx(0.1 * clear.mean(), rel=0.02)
    assert edges(clear) > 0.02 > 2 * edges(image(blur_px=2))
    assert edges(image(blind_s=[0, 2])) == 0


@pytest.mark.parametrize(
    ("name", "changes", "message"),
    [
        ("stormy", {}, "choose calm"),
        ("calm", {"tilt": 3}, "tilt_deg"),
        ("calm", {"blind_s": [1]}, "pairs"),
        ("calm", {"seed": -1}, "from 0"),
    ],
)
def test_an_unfit_scenario_is_refused(name, changes, message):
    with pytest.raises(InputError, match=message):
        preset(name, **changes)
