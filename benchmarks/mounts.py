"""IMU mounts and delays from a recording, the online check, and roll and pitch against gravity."""

import math
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from calibration_nodes.mounts.calibrator import calibrate_mounts
from calibration_nodes.mounts.recording import DeckRecording, RecordedImu
from ship_deck_estimation.filters.gravity import GravityFilter
from ship_deck_estimation.filters.mount_check import MountCheck
from ship_deck_estimation.filters.mount_model import GyroTrack
from ship_deck_estimation.geometry import so3
from ship_deck_estimation.recordings.bag_writer import header, writing_bag
from ship_deck_estimation.recordings.bags import Bag
from ship_deck_estimation.recordings.calibration_file import read_calibration
from ship_deck_estimation.recordings.frames import FrameTree
from ship_deck_estimation.recordings.messages import stamp_ns
from ship_deck_estimation.simulation.deck import DeckSimulation
from ship_deck_estimation.simulation.scenario import preset

DATA = Path(os.environ.get("SHIP_DECK_DATA", Path(__file__).parents[2] / "shared" / "data"))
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


def print_mounts(name, rows):
    cells = [
        f"{e:.{digits}f} ({s:.{digits}f})"
        for (e, s), digits in zip(rows, (2, 1, 2, 1), strict=True)
    ]
    print(f"| {name} | {' | '.join(cells)} |")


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
    command = [Path(sys.executable).with_name("rig-calib"), "mounts", folder / "bag"]
    subprocess.run(
        [*command, "--out", folder, "--bow", bow_axis(tree)], check=True, stdout=sys.stderr
    )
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


def mounts():
    print("| Error (stated sigma) | Crane IMU, ° | Its delay, ms | Deck IMU, ° | Its delay, ms |")
    print("|---|---|---|---|---|")
    for name in ("deck_rough", "deck_calm"):
        if (DATA / name).is_dir():
            with tempfile.TemporaryDirectory() as folder:
                print_mounts(f"`{name}`, rendered", recorded(DATA / name / "bag", Path(folder)))
    for name, duration_s in (("rough", 50), ("rough", 180), ("calm", 180)):
        rows = rms([simulated(name, seed, duration_s) for seed in SEEDS], axis=0)
        print_mounts(f"`{name}`, {duration_s} s, simulated, RMS of {len(SEEDS)} seeds", rows)


def check():
    print("| Online check, 2 minutes of `rough` | Runs that warn | First warning, s | Of a core |")
    print("|---|---|---|---|")
    cases = {
        "Sound": (0, 0),
        "Crane IMU turned 3°": (3, 0),
        "Crane IMU stamped 50 ms late": (0, -0.05),
    }
    for case, (angle_deg, offset_s) in cases.items():
        firsts, cpu_s = [], 0.0
        for seed in SEEDS:
            changes = {"duration_s": 120, "mounts": "aligned", "crane_imu_offset_s": offset_s}
            simulation = DeckSimulation(preset("rough", seed, lidar_hz=1, **changes))
            slip = so3.exp(np.radians(angle_deg) * np.eye(3)[seed % 3])
            R_camera_imu = slip @ simulation.rig.T_tip_camera[:3, :3].T
            arrivals = [each for each in simulation.arrivals() if each.sensor != "lidar"]
            for _, sensor, sample in arrivals:
                if sensor == "crane_imu":
                    sample.rate[:] = R_camera_imu @ sample.rate
            stage, warned = MountCheck(), []
            add = {"crane_imu": stage.add_crane_imu, "deck_imu": stage.add_deck_imu}
            begun = time.process_time()
            for t, sensor, sample in arrivals:
                add.get(sensor, stage.add_sighting)(sample)
                if not warned and stage.warnings():
                    warned.append(t)
            cpu_s += time.process_time() - begun
            firsts += warned
        first = f"{np.median(firsts):.0f}" if firsts else "-"
        print(
            f"| {case} | {len(firsts)} of {len(SEEDS)} | {first} | {cpu_s / 120 / len(SEEDS):.2%} |"
        )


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


def gravity():
    print("| Against gravity, 60 to 180 s | Roll, ° | Pitch, ° | Worst seed, ° | Sigma, ° |")
    print("|---|---|---|---|---|")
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
        print(f"| {case} | {roll:.2f} | {pitch:.2f} | {worst:.2f} | {sigma:.2f} |")


def main():
    for table in (mounts, check, gravity):
        table()
        print()


if __name__ == "__main__":
    main()
