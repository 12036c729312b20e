"""IMU mounts and delays, their check while tracking, roll and pitch, and the ArUco board."""

import itertools
import math
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.harness import DATA, has_data, print_table, run_installed
from calibration_nodes.mounts.calibrator import calibrate_mounts
from calibration_nodes.mounts.recording import DeckRecording, RecordedImu
from ship_deck_estimation.estimates import Miss
from ship_deck_estimation.evaluation.trials import restamped, run_trial
from ship_deck_estimation.fusion.stages import GravityFilter
from ship_deck_estimation.geometry import so3
from ship_deck_estimation.io.bags.bag_writer import header, writing_bag
from ship_deck_estimation.io.bags.reader import Bag
from ship_deck_estimation.io.files.calibration_file import read_calibration
from ship_deck_estimation.io.messages.conversion import stamp_ns
from ship_deck_estimation.io.messages.frames import FrameTree
from ship_deck_estimation.self_calibration.gyro_track import GyroTrack
from ship_deck_estimation.self_calibration.mount_check import MountCheck
from ship_deck_estimation.simulation.deck import DeckSimulation
from ship_deck_estimation.simulation.deck_paint import SIMULATED_BOARD
from ship_deck_estimation.simulation.scenario import preset
from ship_deck_estimation.vision.board import BoardFinder

SHIFT_S = 0.035
SEEDS = range(20)
IMUS = {"crane_imu": ("camera_optical", -SHIFT_S), "deck_imu": ("deck", 0.0)}


def rms(values, axis=None):
    return np.sqrt(np.mean(np.square(values), axis=axis))


def errors_and_sigmas(calibration, tree):
    """Per IMU: the mount's error and sigma in degrees, and the delay's in milliseconds."""
    rows = []
    for frame, (parent, offset_s) in IMUS.items():
        sensor = calibration.sensors[frame]
        angle = so3.angle(sensor.pose[:3, :3] @ tree.pose(parent, frame)[:3, :3].T)
        rows.append([math.degrees(angle), np.linalg.norm(sensor.sigma_rotation_deg)])
        rows.append([1e3 * abs(sensor.time_offset_s - offset_s), 1e3 * sensor.sigma_time_offset_s])
    return np.array(rows)


def cells(rows):
    digits = (2, 1, 2, 1)
    return [f"{e:.{d}f} ({s:.{d}f})" for (e, s), d in zip(rows, digits, strict=True)]


def bow_axis(tree):
    forward = tree.pose("deck", "deck_imu")[0, :3]
    axis = np.abs(forward).argmax()
    return "-" * int(forward[axis] < 0) + "xyz"[axis]


def recorded(source, folder):
    """The installed command, on a copy without /tf_static whose crane IMU is stamped late."""
    with Bag(source) as bag, writing_bag(folder / "bag") as copy:
        tree = FrameTree.from_bag(bag)
        for topic, arrival_ns, message in bag.messages(set(bag.topics) - {"/tf_static"}):
            if topic == "/crane/imu":
                message.header = header(stamp_ns(message) + round(SHIFT_S * 1e9), "crane_imu")
            copy.write(topic, arrival_ns, message)
    run_installed("rig-calib", "mounts", folder / "bag", "--out", folder, "--bow", bow_axis(tree))
    return errors_and_sigmas(read_calibration(folder / "calibration.yaml"), tree)


def samples_of(simulation):
    samples = {}
    for _, sensor, sample in simulation.arrivals():
        samples.setdefault(sensor, []).append(sample)
    return samples


def simulated(name, seed, duration_s):
    changes = {"mounts": "turned", "crane_imu_offset_s": -SHIFT_S, "sighting_noise_deg": 0.015}
    simulation = DeckSimulation(preset(name, seed, duration_s=duration_s, lidar_hz=1, **changes))
    samples, tree = samples_of(simulation), FrameTree()
    for edge in simulation.rig.edges():
        tree.add(*edge)
    imus = []
    for frame in IMUS:
        t, rates = zip(*((each.t, each.rate) for each in samples[frame]), strict=True)
        imus.append(RecordedImu(frame, frame, GyroTrack(np.array(t), np.array(rates))))
    recording = DeckRecording("camera_optical", samples["camera"], imus)
    return errors_and_sigmas(calibrate_mounts(recording, bow_axis(tree)).calibration, tree)


def mount_rows():
    for name in ("deck_rough", "deck_calm") if has_data("mounts from rendered images") else ():
        with tempfile.TemporaryDirectory() as folder:
            yield f"`{name}`, rendered", *cells(recorded(DATA / name / "bag", Path(folder)))
    for name, duration_s in (("rough", 50), ("rough", 180), ("calm", 180)):
        rows = rms([simulated(name, seed, duration_s) for seed in SEEDS], axis=0)
        yield f"`{name}`, {duration_s} s, simulated, RMS of {len(SEEDS)} seeds", *cells(rows)


def checked(seed, angle_deg, offset_s):
    """When the first warning came, or None, and the share of a core that the check took."""
    changes = {"duration_s": 120, "mounts": "aligned", "crane_imu_offset_s": offset_s}
    simulation = DeckSimulation(preset("rough", seed, lidar_hz=1, **changes))
    slip = so3.exp(np.radians(angle_deg) * np.eye(3)[seed % 3])
    R_camera_imu = slip @ simulation.rig.T_tip_camera[:3, :3].T
    arrivals = [each for each in simulation.arrivals() if each.sensor != "lidar"]
    for _, sensor, sample in arrivals:
        if sensor == "crane_imu":
            sample.rate[:] = R_camera_imu @ sample.rate
    stage, warned_t = MountCheck(), None
    add = {"crane_imu": stage.add_crane_imu, "deck_imu": stage.add_deck_imu}
    begun = time.process_time()
    for t, sensor, sample in arrivals:
        add.get(sensor, stage.add_sighting)(sample)
        if warned_t is None and stage.warnings():
            warned_t = t
    return warned_t, (time.process_time() - begun) / changes["duration_s"]


def check_rows():
    cases = {"None": (0, 0), "Crane IMU turned 3°": (3, 0), "Stamped 50 ms late": (0, -0.05)}
    for case, fault in cases.items():
        times, loads = zip(*(checked(seed, *fault) for seed in SEEDS), strict=True)
        warned = [t for t in times if t is not None]
        first = f"{np.median(warned):.0f}" if warned else "-"
        yield case, f"{len(warned)} of {len(SEEDS)}", first, f"{np.mean(loads):.2%}"


def beam_rows():
    """The whole tracker. A row is wrong if it is usable, and its distance five sigmas off."""
    cases = {
        "None": ({}, {}),
        "None, but a container in the beam's path": ({"cargo_in_beam": True}, {}),
        "Images stamped 0.5 s late": ({}, {"tamper": restamped("camera", 0.5)}),
        "Lidar stamped 0.2 s late": ({}, {"tamper": restamped("lidar", 0.2)}),
        "Lidar turned 90°": ({}, {"beam_error_deg": 90}),
        "Lidar turned 15°": ({}, {"beam_error_deg": 15}),
        "Lidar turned 5°": ({}, {"beam_error_deg": 5}),
    }
    for case, (changes, fault) in cases.items():
        named, wrong_s = 0, []
        for seed, name in itertools.product(SEEDS[:5], ("calm", "rough")):
            trial = run_trial(preset(name, seed, duration_s=20, **changes), **fault)
            named += any("counts as lost" in line for line in trial.tracker.problems())
            errors = trial.distance_m[trial.usable()]
            wrong_s.append(np.sum(np.abs(errors.error) > 5 * errors.sigma) * np.diff(trial.t).min())
        yield case, f"{named} of {len(wrong_s)}", f"{np.median(wrong_s):.1f}", f"{max(wrong_s):.1f}"


def tilt_errors_deg(scenario):
    """(N, 3) the errors of roll and pitch, and the sigma, after the first minute."""
    simulation, stage, tilts = DeckSimulation(scenario), GravityFilter(), []
    for index, sample in enumerate(samples_of(simulation)["deck_imu"]):
        stage.add_deck_imu(sample)
        if sample.t > 60 and index % 10 == 0:
            tilt = stage.estimate(sample.t)
            tilts.append((tilt.t, tilt.roll, tilt.pitch, tilt.sigma))
    t, roll, pitch, sigma = np.transpose(tilts)
    truth = simulation.truth(t)
    return np.degrees([roll - truth.roll, pitch - truth.pitch, sigma]).T


def gravity_rows():
    quick = {"duration_s": 180, "mounts": "aligned", "lidar_hz": 1, "image_hz": 0.1}
    cases = {
        "`calm`": ("calm", {}),
        "`rough`": ("rough", {}),
        "`rough`, turning at 1°/s on the spot": ("rough", {"turn_deg_s": 1}),
        "`rough`, no accelerometer bias": ("rough", {"force_bias_m_s2": 0}),
        "`rough`, a bias of 0.1 m/s²": ("rough", {"force_bias_m_s2": 0.1}),
    }
    for case, (name, changes) in cases.items():
        runs = np.array([tilt_errors_deg(preset(name, s, **quick, **changes)) for s in SEEDS])
        roll, pitch, sigma = rms(runs, axis=(0, 1))
        worst = rms(runs[..., :2], axis=1).max()
        yield case, *(f"{value:.2f}" for value in (roll, pitch, worst, sigma))


def board_rows():
    finder = BoardFinder(SIMULATED_BOARD)
    for name, width, height in (("calm", 640, 480), ("calm", 1280, 720), ("helideck", 640, 480)):
        errors, times = [], np.arange(0.0, 20.0, 2.0)
        for seed in range(5):
            simulation = DeckSimulation(preset(name, seed, board=True, width=width, height=height))
            for t in times:
                pose = finder.find(simulation.image(t), simulation.rig.camera)
                if not isinstance(pose, Miss):
                    truth = simulation.truth(t)
                    angle = so3.angle(pose[:3, :3] @ truth.R_camera_deck.T)
                    errors.append((angle, -pose[:3, 2] @ pose[:3, 3] - truth.distance_m))
        angle, distance_m = rms(errors, axis=0)
        found = f"{len(errors)} of {5 * len(times)}"
        yield (
            f"`{name}`, {width}×{height}",
            found,
            f"{math.degrees(angle):.3f}",
            f"{100 * distance_m:.2f}",
        )


def main():
    columns = ("Error (sigma)", "Crane IMU, °", "Its delay, ms", "Deck IMU, °", "Its delay, ms")
    print_table("IMU mounts and delays", columns, mount_rows())
    columns = ("Fault", "Runs that warn", "First warning, s", "Of a core")
    print_table("The check while tracking", columns, check_rows())
    columns = ("Fault", "Named, and lost, at the end", "Seconds wrong, median", "Most")
    print_table("The lidar against the images", columns, beam_rows())
    columns = ("Scenario", "Roll, °", "Pitch, °", "Worst seed, °", "Sigma, °")
    print_table("Roll and pitch against gravity", columns, gravity_rows())
    columns = ("Scenario", "Images with a pose", "Attitude, °", "Distance, cm")
    print_table("The ArUco board's own error", columns, board_rows())


if __name__ == "__main__":
    main()
