"""From images to mounts: accuracy, the honesty of the sigmas, time and memory.

Arguments choose parts: `recorded`, `simulated`, `seeds`, `handheld` and `length`.
"""

import json
import math
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import cv2
import numpy as np
from calibration_errors import rig_errors_and_sigmas
from simulated_navigation import Handheld, SimulatedNavigation
from simulated_tracks import HANDHELD, SimulatedRig, SimulatedTrip

from benchmarks import camera_bags
from benchmarks.harness import DATA, cpu_seconds, has_data, print_table, run_installed
from calibration_nodes.odometry.sources import SampleStream, open_sources
from calibration_nodes.results.camera_results import in_camera
from calibration_nodes.simulation.boat import Voyage, mount
from calibration_nodes.simulation.harbour_recording import HarbourTrip, write_harbour_bag
from ship_deck_estimation.geometry import se3, so3
from ship_deck_estimation.io.bags.reader import Bag
from ship_deck_estimation.io.files.calibration_file import SensorCalibration, read_calibration
from ship_deck_estimation.io.trajectories.files import read_trajectory

HEADER = "Input", "In the body", "Between cameras", "Error / sigma", "Undetermined", "CPU s", "MiB"
SEEDS = range(20)


def worst(errors):
    """The largest of errors (n, 7), as text."""
    centimetres, degrees = (np.linalg.norm(errors[:, i : i + 3], axis=1).max() for i in (0, 3))
    return f"{degrees:.3f}°, {centimetres:.2f} cm"


def largest_ratio(both):
    """Of the errors over their sigmas, (2, n, 7). A clock that is given has neither."""
    return np.abs(both[0] / (both[1] + 1e-3 * (np.arange(7) == 6))).max()


def scores(out, truth):
    """In the body, in the first camera, the worst error over sigma, and what is undetermined."""
    calibration = read_calibration(out / "calibration.yaml")
    assert truth.keys() <= calibration.sensors.keys(), "A camera was left out."
    unknown = sorted({each for name in truth for each in calibration.sensors[name].undetermined})
    has_body = not any(np.array_equal(each.pose, np.eye(4)) for each in truth.values())
    cells, ratios = ["", ""], []
    if has_body and calibration.reference not in truth:
        both = rig_errors_and_sigmas(calibration, truth)
        both[0, :, 2] *= "z" not in unknown
        cells[0], ratios = worst(both[0]), [largest_ratio(both)]
    if (out / "between_cameras.yaml").exists():
        both = rig_errors_and_sigmas(read_calibration(out / "between_cameras.yaml"), truth)
        cells[1], ratios = worst(both[0]), [*ratios, largest_ratio(both)]
    return *cells, f"{max(ratios):.1f}", " ".join(unknown)


def row(name, bag, truth, out, *options):
    costs = run_installed("rig-calib", "cameras", bag, "--out", out, *options)
    return name, *scores(out, truth), *map(round, costs)


def baseline(truth, first, second):
    metres = math.dist(truth[first].pose[:3, 3], truth[second].pose[:3, 3])
    return "--odometry", "none", "--imu", "none", "--baseline", first, second, metres


def trajectories_only(bag, truth, out):
    """The thesis's route, on this odometry: each camera's trajectory, then AX = XB."""
    run_installed("rig-calib", "odometry", bag, "--out", out)
    for method in ("kronecker", "joint"):
        sensors = f"{bag}:/ins/odom", *sorted(out.glob("*.tum"))
        run_installed("rig-calib", "solve", *sensors, "--scale", "--method", method, "--out", out)
        yield f"By `odometry` and `solve --method {method}`", *scores(out, truth), "", ""


def recorded_truth(name):
    sensors = json.loads((DATA / name / "truth.json").read_text())["sensors"]
    return {
        frame: SensorCalibration(
            se3.from_parts(
                so3.from_quaternion_xyzw(each["quaternion_xyzw"]), np.array(each["translation"])
            )
        )
        for frame, each in sensors.items()
    }


def opencv_tracking(path):
    """The peer for speed: decode each image, find 400 corners and follow them to the next."""
    with Bag(path) as bag:
        sources, span = open_sources(bag, {}, {})[0], (bag.start_ns, bag.end_ns)
    cv2.setNumThreads(1)
    for source in sources:
        previous = None
        for sample in SampleStream(source, span):
            if previous is not None:
                corners = cv2.goodFeaturesToTrack(previous, 400, 0.01, 7)
                cv2.calcOpticalFlowPyrLK(previous, sample.image, corners, None)
            previous = sample.image


def harbour_rows(scratch):
    bag, truth = DATA / "harbour_fisheye" / "bag", recorded_truth("harbour_fisheye")
    boat = read_trajectory(bag.with_name("base_link.tum"))
    alone = baseline(truth, "front_optical", "back_optical")
    yield row("`harbour_fisheye` (rendered)", bag, truth, scratch / "exact")
    yield row("Again, from the cached tracks", bag, truth, scratch / "exact")
    wrong = camera_bags.with_lens_errors(bag, scratch / "bag")
    yield row("Lenses 1.5% and 3 px off", wrong, truth, scratch / "wrong")
    yield row("`--fov` alone, 10% off", bag, truth, scratch / "fov", "--fov", 194)
    fixes = camera_bags.with_fixes(bag, scratch / "bag", boat)
    yield row("RTK fixes at 5 Hz for odometry", fixes, truth, scratch / "fixes")
    yield row("Images and one baseline", bag, truth, scratch / "alone", *alone)
    T_imu_boat = se3.inverse(mount((0.5, 0.2, 1.0), (0, 0, 0)))  # as on its /tf_static
    in_imu = {name: SensorCalibration(T_imu_boat @ each.pose) for name, each in truth.items()}
    yield row("Only its IMU", bag, in_imu, scratch / "exact", "--odometry", "none")
    narrow = camera_bags.cropped_to_77_degrees(bag, scratch / "bag")
    yield row("Cropped to 77°: no shared view", narrow, truth, scratch / "narrow")
    yield from trajectories_only(bag, truth, scratch / "poses")


def real_rows(scratch):
    bag, truth = DATA / "car_apart" / "bag", recorded_truth("car_apart")
    yield row("`car_apart` (real)", bag, truth, scratch / "car")
    yield row("With `--same-clock`", bag, truth, scratch / "car", "--same-clock")
    alone = baseline(truth, "left", "right")
    yield row("Images and the baseline", bag, truth, scratch / "car", *alone)
    bag, truth = DATA / "euroc_stereo" / "bag", recorded_truth("euroc_stereo")
    yield row("`euroc_stereo` (real)", bag, truth, scratch / "euroc")
    imu = "--odometry", "none", "--imu", bag.with_name("imu.csv")
    yield row("Only its IMU", bag, truth, scratch / "euroc", *imu)
    for name in truth:
        alone = camera_bags.with_one_camera(bag, scratch / "bag", name)
        yield row(f"Only its IMU and {name}", alone, {name: truth[name]}, scratch / name, *imu)


def recorded(scratch):
    if not has_data("the recorded cameras"):
        return
    rows = list(harbour_rows(scratch))
    peer_s = cpu_seconds(opencv_tracking, DATA / "harbour_fisheye" / "bag")
    print_table("Recorded", HEADER, [*rows, *real_rows(scratch)])
    print(f"\nThe first row costs {rows[0][-2] / peer_s:.1f} times OpenCV's corner tracking alone.")


def simulated(scratch):
    voyage, rows = HarbourTrip().voyage, []
    flat = replace(voyage, roll_deg=0, pitch_deg=0, heave_m=0, seed=1)
    for name, each in {"2° of roll": voyage, "flat water": flat}.items():
        truth = write_harbour_bag(HarbourTrip(each, fisheye=False), scratch / "bag").sensors
        truth = {name: each for name, each in truth.items() if name.endswith("_optical")}
        wrong = camera_bags.with_lens_errors(scratch / "bag", scratch / "wrong")
        rows.append(row(f"Four 77° lenses, each off; {name}", wrong, truth, scratch / name))
    print_table("Simulated images", HEADER, rows)


def seeds(scratch):
    rig = SimulatedRig(points=150)
    wrong = replace(rig, focal_error=0.015, centre_error_px=3, readout_s=0.03)
    antenna = mount((-1, 0.5, 4), (0, 0, 0))
    receiver = SimulatedNavigation("gps", antenna, 5.0, 0.08, attitude="none", noise_m=0.02)
    faulty = replace(rig.navigation, world_deg=(0, 0, 1.5), clock_drift_ppm=200)
    cases = {
        "Exact fisheyes": rig,
        "Lenses off, 30 ms rolling shutter": wrong,
        "The same with 80° pinholes": replace(wrong, model="pinhole", fov_deg=80, points=300),
        "Fixes alone": replace(rig, navigation=receiver),
        "Heading 1.5° off the grid, 200 ppm drift": replace(rig, navigation=faulty),
    }
    rows = []
    for name, case in cases.items():
        bodies, pairs = [], []
        for seed in SEEDS:
            trip = SimulatedTrip(replace(case, voyage=replace(case.voyage, seed=seed)))
            fit = trip.calibrate()
            bodies.append(rig_errors_and_sigmas(fit.calibration, trip.mounts))
            pairs.append(rig_errors_and_sigmas(in_camera(fit), trip.mounts))
        body, pair = np.hstack(bodies), np.hstack(pairs)
        ratio = max(largest_ratio(body), largest_ratio(pair))
        in_body = worst(body[0]) if fit.rig.has_body else ""
        rows.append((name, in_body, worst(pair[0]), f"{ratio:.1f}"))
    print_table(f"Simulated tracks: the worst of {len(SEEDS)} seeds", HEADER[:4], rows)


def handheld(scratch):
    trips = (SimulatedTrip(replace(HANDHELD, voyage=Handheld(seed=seed))) for seed in SEEDS)
    both = np.hstack([rig_errors_and_sigmas(t.calibrate().calibration, t.mounts) for t in trips])
    ratios = [np.sqrt(np.mean(part**2)) for part in np.hsplit(both[0] / both[1], [3, 6])]
    header = "The worst", "Clock", "RMS error / sigma: position", "Angles", "Clock"
    cells = worst(both[0]), f"{np.abs(both[0, :, 6]).max():.2f} ms", *np.round(ratios, 2)
    print_table(f"{len(SEEDS)} handheld minutes with `--fov` (simulated tracks)", header, [cells])


def length(scratch):
    trip = HarbourTrip(Voyage(160.0, turn_rate_deg_s=19.0, seed=3), width=320, rate_hz=5.0)
    truth, rows = write_harbour_bag(trip, scratch / "whole").sensors, []
    truth = {name: each for name, each in truth.items() if name.endswith("_optical")}
    for seconds in (40, 80, 160):
        part = camera_bags.copy_bag(scratch / "whole", scratch / "part", seconds=seconds)
        rows.append(row(f"{seconds} s", part, truth, scratch / str(seconds)))
    print_table("Length: four simulated fisheyes, 320×240 at 5 Hz", HEADER, rows)


def main():
    for part in (recorded, simulated, seeds, handheld, length):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            with tempfile.TemporaryDirectory() as scratch:
                part(Path(scratch))


if __name__ == "__main__":
    main()
