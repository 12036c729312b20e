"""IMU mounts and delays, and the ArUco board."""

import math
import tempfile
from pathlib import Path

import numpy as np

from benchmarks.harness import deck_recording, print_table, run_installed
from calibration_nodes.mounts.calibrator import calibrate_mounts
from calibration_nodes.mounts.gyro_track import GyroTrack
from calibration_nodes.mounts.recording import DeckRecording, RecordedImu
from ship_deck_estimation.estimates import Miss
from ship_deck_estimation.geometry import so3
from ship_deck_estimation.io.bags.bag_writer import header, writing_bag
from ship_deck_estimation.io.bags.reader import Bag
from ship_deck_estimation.io.bags.tf_topics import read_frame_tree
from ship_deck_estimation.io.files.calibration_file import read_calibration
from ship_deck_estimation.io.messages.conversion import stamp_ns
from ship_deck_estimation.io.messages.frames import FrameTree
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
        tree = read_frame_tree(bag)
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
    for name in ("rough", "calm"):
        with deck_recording(name) as (label, source), tempfile.TemporaryDirectory() as folder:
            yield f"{label}, rendered", *cells(recorded(source / "bag", Path(folder)))
    for name, duration_s in (("rough", 50), ("calm", 180)):
        rows = rms([simulated(name, seed, duration_s) for seed in SEEDS], axis=0)
        yield f"`{name}`, {duration_s} s, simulated, RMS of {len(SEEDS)} seeds", *cells(rows)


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
    columns = ("Scenario", "Images with a pose", "Attitude, °", "Distance, cm")
    print_table("The ArUco board's own error", columns, board_rows())


if __name__ == "__main__":
    main()
