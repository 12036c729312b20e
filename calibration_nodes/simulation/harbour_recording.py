"""A boat with four cameras in the simulated harbour, as a ROS 2 bag."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from calibration_nodes.simulation.boat import SimulatedSensor, Voyage, mount
from calibration_nodes.simulation.harbour import SKY_TONE, Harbour
from calibration_nodes.simulation.trajectory_bag import odometry_message
from ship_deck_estimation.cameras.camera import Camera
from ship_deck_estimation.cameras.camera_matrix import lens_from_matrix
from ship_deck_estimation.io.bags import bag_writer
from ship_deck_estimation.io.files.calibration_file import Calibration, SensorCalibration
from ship_deck_estimation.io.messages.images import encode_jpeg
from ship_deck_estimation.samples import Epoch
from ship_deck_estimation.simulation.renderer import Renderer

_PLACES = {
    "front": ((4.4, 0.0, 2.1), 0.0),
    "left": ((0.5, 1.6, 2.9), 90.0),
    "back": ((-4.4, -0.2, 1.9), 180.0),
    "right": ((-0.4, -1.6, 2.6), -90.0),
}
_T_LINK_OPTICAL = mount((0, 0, 0), (-90, 0, -90))
IMU = SimulatedSensor("imu_link", mount((0.5, 0.2, 1), (180, 0, 90)), rate_hz=100)
_NOISE_GRAY = 1.5
_ARRIVAL_S = 0.1

_Entry = tuple[float, str, Any]


@dataclass(frozen=True)
class HarbourTrip:
    """What to simulate. With `fisheye` the lenses span 180°; without, 77° and no shared view."""

    voyage: Voyage = field(default_factory=lambda: Voyage(40.0, turn_rate_deg_s=19.0))
    fisheye: bool = True
    width: int = 640
    rate_hz: float = 8.0
    cameras: tuple[str, ...] = tuple(_PLACES)
    odometry: SimulatedSensor | None = field(
        default_factory=lambda: SimulatedSensor("base_link", noise_m=0.015, noise_deg=0.05)
    )
    gyro: bool = True


def short_trip(seed: int = 0) -> HarbourTrip:
    """Small enough to simulate and calibrate in well under a minute."""
    voyage = Voyage(20.0, turn_rate_deg_s=19.0, roll_deg=3.0, seed=seed)
    return HarbourTrip(voyage, width=400, rate_hz=5.0)


def write_harbour_bag(trip: HarbourTrip, folder: Path) -> Calibration:
    """Write the bag, and return the true mounts and clocks in `base_link`."""
    voyage = trip.voyage
    rng = np.random.default_rng([voyage.seed, 1])
    harbour = Harbour(voyage.poses_at(np.arange(0, voyage.duration_s, 0.5))[:, :3, 3], rng)
    truth = {name: camera_mount(name, rng) for name in _PLACES}
    epoch = Epoch(SimulatedSensor("").trajectory(voyage, rng).epoch_s)
    entries = _motion_messages(trip, epoch, np.random.default_rng([voyage.seed, 2]))
    for name in tqdm(trip.cameras, "Simulating", unit="camera", disable=None, leave=False):
        entries += _camera_messages(trip, harbour, name, truth[name], epoch, rng)
    with bag_writer.writing_bag(folder) as bag:
        for t, topic, message in sorted(entries, key=lambda entry: entry[0]):
            bag.write(topic, epoch.stamp_ns(t), message)
    sensors = {f"{name}_optical": truth[name] for name in trip.cameras}
    return Calibration(
        "base_link", sensors | {IMU.name: SensorCalibration(IMU.pose)} if trip.gyro else sensors
    )


def camera_mount(name: str, rng: np.random.Generator) -> SensorCalibration:
    """A likely mount and clock for the `front`, `left`, `back` or `right` camera."""
    place, yaw_deg = _PLACES[name]
    pose = mount(tuple(rng.normal(place, 0.1)), tuple(rng.normal((0, 12, yaw_deg), 1.5)))
    return SensorCalibration(pose @ _T_LINK_OPTICAL, time_offset_s=rng.uniform(-0.03, 0.03))


def _camera_messages(
    trip: HarbourTrip,
    harbour: Harbour,
    name: str,
    truth: SensorCalibration,
    epoch: Epoch,
    rng: np.random.Generator,
) -> list[_Entry]:
    size = trip.width, 3 * trip.width // 4
    focal_px = trip.width * (0.32 if trip.fisheye else 0.625) * rng.normal(1, 0.005)
    cx, cy = rng.normal(0.5, 0.004, 2) * size
    K = np.array([[focal_px, 0, cx], [0, focal_px, cy], [0, 0, 1]])
    model = "equidistant" if trip.fisheye else "plumb_bob"
    distortion = np.array([0.02, -0.008, 0.001, 0] if trip.fisheye else [-0.02, 0.01, 0, 0, 0])
    renderer = Renderer(Camera(*size, lens_from_matrix(K, model, distortion)))
    lit = renderer.rays[..., 2] > 0
    reach_rad = float(np.arccos(renderer.rays[lit, 2].min()))
    grain = rng.normal(0.5, _NOISE_GRAY, (2 * size[1], size[0])).astype(np.float32)

    frame, entries = f"{name}_optical", []
    times = np.arange(rng.uniform() / trip.rate_hz, trip.voyage.duration_s, 1 / trip.rate_hz)
    for t, T_world_boat in zip(map(float, times), trip.voyage.poses_at(times), strict=True):
        tones = renderer.render(harbour.faces(t, T_world_boat, truth.pose, reach_rad), SKY_TONE)
        image = 255 * tones * lit + grain[rng.integers(size[1]) :][: size[1]]
        jpeg = encode_jpeg(image.clip(0, 255).astype(np.uint8))
        stamp_ns = epoch.stamp_ns(t - truth.time_offset_s)
        info = bag_writer.camera_info_message(stamp_ns, frame, size, K, model, distortion)
        picture = bag_writer.jpeg_message(stamp_ns, frame, jpeg)
        entries.append((t + _ARRIVAL_S, f"/{name}/camera_info", info))
        entries.append((t + _ARRIVAL_S, f"/{name}/image_raw/compressed", picture))
    return entries


def _motion_messages(trip: HarbourTrip, epoch: Epoch, rng: np.random.Generator) -> list[_Entry]:
    entries: list[_Entry] = []
    if trip.odometry:
        body = trip.odometry.trajectory(trip.voyage, rng)
        poses = trip.voyage.poses_at(body.times[:1]) @ body.poses
        for t, pose in zip(body.times, poses, strict=True):
            entries.append(
                (t, "/ins/odom", odometry_message(epoch.stamp_ns(t), "map", body.name, pose))
            )
    if trip.gyro:
        log = IMU.imu_log(trip.voyage, rng)
        assert log.forces is not None
        for t, rate, force in zip(log.gyro.times, log.gyro.rates, log.forces, strict=True):
            message = bag_writer.imu_message(epoch.stamp_ns(t), IMU.name, rate, force)
            entries.append((t, "/imu/data", message))
    return entries
