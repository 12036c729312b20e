"""A simulated deck as a ROS 2 bag, with its truth beside it."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TextIO

import numpy as np
from tqdm import tqdm

from ship_deck_estimation.geometry import so3
from ship_deck_estimation.io.bags import bag_writer
from ship_deck_estimation.io.files.output import writing
from ship_deck_estimation.io.messages.images import encode_jpeg
from ship_deck_estimation.samples import Epoch, ImageSample, ImuSample, RangeSample
from ship_deck_estimation.simulation.arrivals import Arrival
from ship_deck_estimation.simulation.deck import DeckSimulation
from ship_deck_estimation.simulation.mru_log import mru_log
from ship_deck_estimation.simulation.scenario import Scenario

EPOCH = Epoch(1_750_000_000)
JPEG_QUALITY = 90

_IMU_TOPICS = {"crane_imu": "/crane/imu", "deck_imu": "/vessel/imu"}
_TRUTH_HZ = 100


def write_recording(scenario: Scenario, folder: Path) -> DeckSimulation:
    """Write `bag`, `truth.csv` and `mru.log` into a folder, showing progress on a terminal."""
    simulation = DeckSimulation(scenario)
    seconds = math.ceil(scenario.duration_s)
    with (
        writing(folder / "truth.csv") as truth,
        writing(folder / "mru.log") as mru,
        bag_writer.writing_bag(folder / "bag") as bag,
        tqdm(desc="Simulating", total=seconds, unit="s", disable=None, leave=False) as progress,
    ):
        _write_truth(simulation, truth)
        mru.writelines(mru_log(simulation, EPOCH.second))
        if scenario.tf_static:
            start_ns = EPOCH.stamp_ns(0.0)
            mounts = bag_writer.transforms_message(start_ns, simulation.rig.given_edges())
            bag.write("/tf_static", start_ns, mounts)
        for arrival in simulation.arrivals(rendered=True):
            for topic, message in _messages(simulation, arrival):
                bag.write(topic, EPOCH.stamp_ns(arrival.t), message)
            progress.update(min(int(arrival.t), seconds) - progress.n)
    return simulation


def _messages(simulation: DeckSimulation, arrival: Arrival) -> Iterator[tuple[str, Any]]:
    _, sensor, sample = arrival
    stamp_ns = EPOCH.stamp_ns(sample.t)
    if isinstance(sample, ImuSample):
        yield (
            _IMU_TOPICS[sensor],
            bag_writer.imu_message(stamp_ns, sensor, sample.rate, sample.force),
        )
    elif isinstance(sample, RangeSample):
        yield "/crane/lidar", _range_message(stamp_ns, sample.range_m, simulation.scenario)
    elif isinstance(sample, ImageSample):
        rig, frame = simulation.rig, "camera_optical"
        size = rig.camera.width, rig.camera.height
        lens = rig.given_K, simulation.scenario.lens, rig.given_distortion
        info = bag_writer.camera_info_message(stamp_ns, frame, size, *lens)
        yield "/crane/camera/camera_info", info
        jpeg = encode_jpeg(sample.image, JPEG_QUALITY)
        yield "/crane/camera/image_raw/compressed", bag_writer.jpeg_message(stamp_ns, frame, jpeg)


def _range_message(stamp_ns: int, range_m: float, scenario: Scenario) -> Any:
    return bag_writer.message(
        "sensor_msgs/Range",
        header=bag_writer.header(stamp_ns, "lidar"),
        radiation_type=1,
        field_of_view=0.008,
        min_range=0.1,
        max_range=max(100.0, 4 * scenario.height_m),
        range=math.inf if math.isnan(range_m) else range_m,  # No return, by REP 117.
        variance=0.0,
    )


def _write_truth(simulation: DeckSimulation, file: TextIO) -> None:
    file.write("t,qx,qy,qz,qw,distance_m,roll_deg,pitch_deg,plumb_m,x_m,y_m\n")
    count = math.ceil(simulation.scenario.duration_s * _TRUTH_HZ) + 1
    for first in range(0, count, 10_000):
        t = np.arange(first, min(first + 10_000, count)) / _TRUTH_HZ
        truth = simulation.truth(t)
        quaternions = so3.to_quaternion_xyzw(truth.R_camera_deck)
        angles_deg = np.degrees([truth.roll, truth.pitch])
        columns = [EPOCH.second + t, quaternions, truth.distance_m, *angles_deg, truth.plumb_m]
        columns += [truth.x_m, truth.y_m]
        formats = ["%.2f"] + 4 * ["%.8f"] + 6 * ["%.5f"]
        np.savetxt(file, np.column_stack(columns), formats, ",")
