"""From images to mounts: accuracy, the honesty of the sigmas, time and memory.

`python -m benchmarks.cameras [recorded] [simulated] [sigmas] [length]` runs only those parts.
"""

import json
import math
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np

from benchmarks.harness import DATA, has_data, print_table, run_installed
from calibration_nodes.rig.calibration import calibrate_cameras
from calibration_nodes.simulation.boat import Voyage
from calibration_nodes.simulation.harbour_recording import (
    HarbourTrip,
    short_trip,
    write_harbour_bag,
)
from ship_deck_estimation.geometry import se3, so3
from ship_deck_estimation.io.bags import bag_writer
from ship_deck_estimation.io.bags.reader import Bag
from ship_deck_estimation.io.files.calibration_file import read_calibration
from ship_deck_estimation.io.messages.camera_info import camera_from_info
from ship_deck_estimation.io.messages.conversion import stamp_ns
from ship_deck_estimation.io.messages.images import decode_image, encode_jpeg

HEADER = "Input", "In the body", "Between cameras", "Undetermined", "Wall s", "CPU s", "MiB"
VOYAGE = HarbourTrip().voyage
SEEDS = range(1, 7)


def worst(found, true, heights=True):
    """The largest errors of poses (c, 4, 4), as text."""
    degrees = np.degrees(so3.angle(found[:, :3, :3] @ so3.inverse(true[:, :3, :3]))).max()
    metres = np.linalg.norm((found - true)[:, : 2 + heights, 3], axis=1).max()
    return f"{degrees:.3f}°, {100 * metres:.1f} cm{'' if heights else ' level'}"


def scores(out, truth):
    """In the body, in every other camera, and what is undetermined."""
    calibration = read_calibration(out / "calibration.yaml")
    assert calibration.sensors.keys() == truth.keys(), "A camera was left out."
    found = np.array([sensor.pose for sensor in calibration.sensors.values()])
    true = np.array([truth[name] for name in calibration.sensors])
    unknown = sorted({name for each in calibration.sensors.values() for name in each.undetermined})
    in_body = "" if calibration.reference in truth else worst(found, true, "z" not in unknown)
    pairs = ((se3.inverse(poses)[:, None] @ poses).reshape(-1, 4, 4) for poses in (found, true))
    return in_body, worst(*pairs), " ".join(unknown)


def row(name, bag, truth, out, *options):
    start = time.monotonic()
    cpu_s, mebibytes = run_installed("rig-calib", "cameras", bag, "--out", out, *options)
    costs = (f"{cost:.0f}" for cost in (time.monotonic() - start, cpu_s, mebibytes))
    return name, *scores(out, truth), *costs


def images_alone(truth):
    metres = math.dist(truth["front_optical"][:3, 3], truth["back_optical"][:3, 3])
    return (
        "--odometry",
        "none",
        "--imu",
        "none",
        "--baseline",
        "front_optical",
        "back_optical",
        metres,
    )


def trajectories_only(bag, truth, out):
    """The thesis's route, on this odometry: each camera's trajectory, then AX = XB."""
    run_installed("rig-calib", "odometry", bag, "--out", out)
    for method in ("kronecker", "joint"):
        sensors = f"{bag}:/ins/odom", *sorted(out.glob("*.tum"))
        run_installed("rig-calib", "solve", *sensors, "--scale", "--method", method, "--out", out)
        yield (
            f"The same by `odometry` and `solve --method {method}`",
            *scores(out, truth),
            "",
            "",
            "",
        )


def recorded_truth(folder):
    sensors = json.loads((folder / "truth.json").read_text())["sensors"]
    return {
        name: se3.from_parts(
            so3.from_quaternion_xyzw(each["quaternion_xyzw"]), np.array(each["translation"])
        )
        for name, each in sensors.items()
    }


def crop_to_77_degrees(source, target):
    """The middle of each fisheye, as a pinhole sees it."""
    size, K = (480, 360), np.array([[301.7, 0, 240], [0, 301.7, 180], [0, 0, 1]])
    rays = (
        np.dstack([*np.meshgrid(*map(np.arange, size)), np.ones(size[::-1])]) @ np.linalg.inv(K).T
    )
    with Bag(source) as bag, bag_writer.writing_bag(target) as cropped:
        infos = map(bag.first, bag.topics_of("CameraInfo"))
        maps = {i.header.frame_id: np.float32(camera_from_info(i).pixels(rays)) for i in infos}
        for topic, arrival_ns, message in bag.messages(bag.topics):
            if topic.endswith(("camera_info", "compressed")):
                stamp, frame = stamp_ns(message), message.header.frame_id
            if topic.endswith("camera_info"):
                message = bag_writer.camera_info_message(
                    stamp, frame, size, K, "plumb_bob", [0] * 5
                )
            elif topic.endswith("compressed"):
                image = cv2.remap(decode_image(message), maps[frame], None, cv2.INTER_CUBIC)
                message = bag_writer.jpeg_message(stamp, frame, encode_jpeg(image, 92))
            cropped.write(topic, arrival_ns, message)


def recorded(scratch):
    if not has_data("the recorded cameras"):
        return
    bag, truth = DATA / "harbour_fisheye" / "bag", recorded_truth(DATA / "harbour_fisheye")
    crop_to_77_degrees(bag, scratch / "narrow")
    stereo = DATA / "euroc_stereo"
    rows = [
        row("`harbour_fisheye`, 40 s (rendered)", bag, truth, scratch / "a"),
        row("A second run, from the cached tracks", bag, truth, scratch / "a"),
        *trajectories_only(bag, truth, scratch / "b"),
        row(
            "Without odometry or IMU, one baseline", bag, truth, scratch / "c", *images_alone(truth)
        ),
        row("Its images cropped to 77°", scratch / "narrow", truth, scratch / "d"),
        row("`euroc_stereo`, 15 s (real)", stereo / "bag", recorded_truth(stereo), scratch / "e"),
    ]
    print_table("Recorded", HEADER, rows)


def simulate(trip, bag):
    return {name: each.pose for name, each in write_harbour_bag(trip, bag).sensors.items()}


def simulated(scratch):
    flat = replace(VOYAGE, roll_deg=0, pitch_deg=0, heave_m=0, seed=1)
    rows = []
    for index, (name, voyage) in enumerate({"2° of roll": VOYAGE, "flat water": flat}.items()):
        bag = scratch / "bag"
        truth = simulate(HarbourTrip(voyage, fisheye=False), bag)
        rows.append(row(f"Four 77° lenses, 40 s, {name}", bag, truth, scratch / str(index)))
    print_table("Simulated", HEADER, rows)


def sigmas(scratch):
    ratios = []
    for seed in SEEDS:
        truth = write_harbour_bag(replace(short_trip(seed), fisheye=seed % 2 == 0), scratch / "bag")
        fit = calibrate_cameras(scratch / "bag")
        for name, reason in fit.failures.items():
            print(f"\nSeed {seed}: {name} is left out. {reason}", flush=True)
        for name, found in fit.calibration.sensors.items():
            true = truth.sensors[name]
            turn_deg = np.degrees(so3.log(found.pose[:3, :3] @ true.pose[:3, :3].T))
            shift = (found.pose - true.pose)[:3, 3] / found.sigma_translation_m
            delay = (found.time_offset_s - true.time_offset_s) / found.sigma_time_offset_s
            ratios.append([*shift, *(turn_deg / found.sigma_rotation_deg), delay])
    parts = np.split(np.abs(ratios), [3, 6], axis=1)
    rows = [
        ("RMS", *(f"{np.sqrt(np.mean(part**2)):.2f}" for part in parts)),
        ("Largest", *(f"{part.max():.1f}" for part in parts)),
    ]
    title = f"Error over sigma, {len(ratios)} cameras of {len(SEEDS)} simulated trips"
    print_table(title, ("", "Offsets", "Angles", "Clocks"), rows)


def length(scratch):
    trip = HarbourTrip(Voyage(160.0, turn_rate_deg_s=19.0, seed=3), width=320, rate_hz=5.0)
    truth, rows = simulate(trip, scratch / "whole"), []
    for seconds in (40, 80, 160):
        with Bag(scratch / "whole") as bag, bag_writer.writing_bag(scratch / "part") as part:
            for record in bag.messages(bag.topics, stop_ns=bag.start_ns + seconds * 10**9):
                part.write(*record)
        rows.append(row(f"{seconds} s", scratch / "part", truth, scratch / str(seconds)))
    print_table("Length: four simulated fisheyes, 320×240 at 5 Hz", HEADER, rows)


def main():
    for part in (recorded, simulated, sigmas, length):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            with tempfile.TemporaryDirectory() as scratch:
                part(Path(scratch))


if __name__ == "__main__":
    main()
