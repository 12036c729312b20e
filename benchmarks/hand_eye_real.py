"""Published trajectories through `rig-calib solve`, beside OpenCV and the published results."""

import tempfile
from dataclasses import replace
from itertools import combinations
from pathlib import Path

import numpy as np
from calibration_errors import pose_error, scatter_and_sigmas

from benchmarks.hand_eye_peers import OPENCV, deg_cm, matched, opencv_mount
from benchmarks.harness import DATA, has_data, print_table, run_installed
from calibration_nodes.simulation.boat import mount
from ship_deck_estimation.geometry import se3, so3
from ship_deck_estimation.io.files.calibration_file import read_calibration
from ship_deck_estimation.io.trajectories.files import read_trajectory, write_tum

FOLDER = DATA / "trajectories"
# OpenCV's time grows with the square of this; more poses no longer change its answer.
OPENCV_POSES = 250
HELD_BACK_PAIRS = {"0.5 to 2 s apart": (0.5, 2.0), "all": (0.0, np.inf)}
TARGET_RIGS = {"primesense": ("vicon.csv", "camera.csv"), "robot_arm": ("hand.csv", "camera.csv")}


def solve(reference, sensor, *flags):
    """The command's answer for two trajectories, given as paths or as objects."""
    with tempfile.TemporaryDirectory() as folder:
        paths = []
        for name, each in (("reference", reference), ("sensor", sensor)):
            paths.append(each if isinstance(each, Path) else Path(folder, f"{name}.tum"))
            if not isinstance(each, Path):
                write_tum(paths[-1], each)
        run_installed("rig-calib", "solve", *paths, *flags, "--out", folder, "--no-report")
        (found,) = read_calibration(Path(folder, "calibration.yaml")).sensors.values()
    return found


def all_mounts(reference_path, sensor_path, *flags):
    """Our answer, and every solver's mount by name."""
    ours = solve(reference_path, sensor_path, *flags)
    reference, sensor = read_trajectory(reference_path), read_trajectory(sensor_path)
    poses = matched(reference, sensor, ours, OPENCV_POSES)
    theirs = {name: opencv_mount(*poses, method) for name, method in OPENCV.items()}
    return ours, {"`rig-calib solve`": ours.pose, **theirs}


def read_truth(path):
    _, x, y, z, *quaternion = np.loadtxt(path)
    return se3.from_parts(so3.from_quaternion_xyzw(quaternion), np.array([x, y, z]))


def errors_of(mounts, truth):
    return {name: pose_error(pose, truth) for name, pose in mounts.items()}


def mounts_table():
    columns, notes = {}, []
    kitti, mounts = all_mounts(FOLDER / "kitti/lidar.txt", FOLDER / "kitti/camera.txt")
    columns["KITTI (real)"] = errors_of(mounts, read_truth(FOLDER / "kitti/truth.txt"))
    notes.append(("KITTI, undetermined", ", ".join(kitti.undetermined) or "nothing"))
    # A prior that is plainly wrong frees the height, which is otherwise held at zero.
    free = solve(
        FOLDER / "kitti/lidar.txt", FOLDER / "kitti/camera.txt", "--prior", "camera", 9, 9, 9
    )
    errors = pose_error(free.pose, read_truth(FOLDER / "kitti/truth.txt"))
    sigmas_cm = np.round(100 * free.sigma_translation_m, 1).tolist()
    notes.append(("KITTI with the height estimated", f"{deg_cm(errors)}; sigmas {sigmas_cm} cm"))

    runs = [
        errors_of(all_mounts(run / "a.txt", run / "b.txt")[1], read_truth(run / "truth.txt"))
        for run in sorted((FOLDER / "mixed_noise").iterdir())
    ]
    medians = {name: np.median([run[name] for run in runs], axis=0) for name in runs[0]}
    columns[f"Mixed noise (simulated), median of {len(runs)}"] = medians

    desk = FOLDER / "fr2_desk"
    mono, mounts = all_mounts(desk / "mocap.txt", desk / "orb_mono.txt", "--scale")
    columns["fr2/desk monocular (real), from identity"] = errors_of(mounts, np.eye(4))
    notes.append(("fr2/desk monocular, scale", f"{mono.scale:.4f}"))

    a, b, c = (FOLDER / f"tango/{name}.csv" for name in ("caligula", "mars", "nero"))
    fits, (ab, bc, ac) = zip(*(all_mounts(*pair) for pair in ((a, b), (b, c), (a, c))), strict=True)
    columns["Tango loop (real)"] = {name: pose_error(ab[name] @ bc[name], ac[name]) for name in ab}
    offsets = [fit.time_offset_s for fit in fits]
    loop_ms = 1000 * abs(offsets[0] + offsets[1] - offsets[2])
    notes.append(("Tango clocks", f"{offsets[0]:.3f} s, {offsets[2]:.3f} s; loop {loop_ms:.1f} ms"))

    gyro = solve(FOLDER / "euroc_v101/body.csv", FOLDER / "euroc_v101/imu.csv")
    angle_deg, bias = (
        pose_error(gyro.pose, np.eye(4))[0],
        np.round(gyro.gyro_bias_rad_s, 4).tolist(),
    )
    clock_ms = 1000 * gyro.time_offset_s
    notes.append(("EuRoC V1_01 gyro", f"{angle_deg:.3f}°, {clock_ms:.2f} ms, bias {bias} rad/s"))

    rows = [[name, *(deg_cm(column[name]) for column in columns.values())] for name in ab]
    published = ["0.23°, 20.2 cm or 0.85°, 18.3 cm", "0.61°, 1.46 cm (all 38 runs)", "", ""]
    print_table("Mount errors", ["", *columns], [*rows, ["Best of Välimäki et al.", *published]])
    print_table("Clocks, scale and gyro", ["", "`rig-calib solve`"], notes)


def held_back_residuals(poses, pose, steps):
    """RMS and median, in degrees and millimetres, of A X - X B over the pairs `steps` apart."""
    first, second = np.triu_indices(len(poses[0]), 1)
    kept = (steps[0] <= second - first) & (second - first <= steps[1])
    a, b = (se3.inverse(each)[first[kept]] @ each[second[kept]] for each in poses)
    errors = se3.inverse(a @ pose) @ pose @ b
    sizes = np.degrees(so3.angle(errors[:, :3, :3])), 1e3 * np.linalg.norm(errors[:, :3, 3], axis=1)
    return np.r_[np.sqrt(np.mean(np.square(sizes), axis=1)), np.median(sizes, axis=1)]


def held_back_table():
    rows, agreement = [], []
    for rig, names in TARGET_RIGS.items():
        reference, sensor = (read_trajectory(FOLDER / rig / name) for name in names)
        halves = sensor[: len(sensor) // 2], sensor[len(sensor) // 2 :]
        found = []
        for label, (seen, unseen) in (("second", halves), ("first", halves[::-1])):
            found.append(solve(reference, seen))
            training = matched(reference, seen, found[-1], OPENCV_POSES)
            mounts = [found[-1].pose, *(opencv_mount(*training, each) for each in OPENCV.values())]
            poses = matched(reference, unseen, found[-1], OPENCV_POSES)
            rate_hz = len(poses[0]) / np.ptp(unseen.times)
            for pairs, apart_s in HELD_BACK_PAIRS.items():
                steps = rate_hz * np.array(apart_s)
                ours, *theirs = (held_back_residuals(poses, pose, steps) for pose in mounts)
                cells = zip(ours, ("°", " mm") * 2, ours / np.min(theirs, axis=0) - 1, strict=True)
                figures = (f"{size:.3g}{unit} ({excess:+.1%})" for size, unit, excess in cells)
                rows.append([f"{rig}, {label} half", pairs, *figures])
        agreement.append((rig, deg_cm(pose_error(found[0].pose, found[1].pose))))
    header = ["", "Pairs", "RMS rotation", "RMS position", "Median rotation", "Median position"]
    title = "Residuals on a held-back half (real), and how far above the lowest of OpenCV's five"
    print_table(title, header, rows)
    print_table("The two halves' mounts (real)", ["", "differ by"], agreement)


def tango_thirds_table():
    """A loop closes whenever errors are each sensor's own. Only other data can show those."""
    a, b, c = (read_trajectory(FOLDER / f"tango/{n}.csv") for n in ("caligula", "mars", "nero"))
    differences = {}
    for reference, sensor in ((a, b), (b, c), (a, c)):
        thirds = []
        for rows in np.array_split(np.arange(len(sensor)), 3):
            found = solve(reference, sensor[rows])
            poses = matched(reference, sensor[rows], found, OPENCV_POSES)
            theirs = {name: opencv_mount(*poses, method) for name, method in OPENCV.items()}
            thirds.append({"`rig-calib solve`": found.pose, **theirs})
        for one, other in combinations(thirds, 2):
            for name in one:
                differences.setdefault(name, []).append(pose_error(one[name], other[name]))
    rows = [[name, deg_cm(np.mean(each, axis=0))] for name, each in differences.items()]
    print_table("Mounts from thirds of the Tango recording (real)", ["", "Mean difference"], rows)


def repeats_table():
    drives, rows, ratios = sorted((FOLDER / "car_drives").iterdir()), [], []
    runs = [
        ("tango/caligula.csv", "tango/mars.csv"),
        ("tango/caligula.csv", "tango/nero.csv"),
        ("kitti/lidar.txt", "kitti/camera.txt"),
        ("fr2_desk/mocap.txt", "fr2_desk/orb_rgbd.txt"),
        ("fr2_desk/mocap.txt", "fr2_desk/orb_mono.txt", "--scale"),
        *((f"{rig}/{a}", f"{rig}/{b}") for rig, (a, b) in TARGET_RIGS.items()),
    ]
    for name, *flags in (("lidar",), ("camera", "--scale")):
        pairs = [(drive / "ins.tum", drive / f"{name}.tum", *flags) for drive in drives]
        cells = zip(*scatter_and_sigmas([solve(*pair) for pair in pairs]), strict=True)
        rows.append([name, *("held" if np.isnan(a) else f"{a:.2g} ({b:.2g})" for a, b in cells)])
        runs += pairs
    header = ["", "x (cm)", "y (cm)", "z (cm)", "Roll (°)", "Pitch (°)", "Yaw (°)"]
    print_table("Four drives of one car (real): scatter (median sigma)", header, rows)

    for reference, name, *flags in runs:
        sensor = read_trajectory(FOLDER / name)
        halves = sensor[: len(sensor) // 2], sensor[len(sensor) // 2 :]
        found = [solve(FOLDER / reference, half, *flags) for half in halves]
        ratios.extend(np.divide(*scatter_and_sigmas(found)))
    ratios = np.array(ratios)[np.isfinite(ratios)]
    row = [
        len(ratios),
        f"{np.sqrt(np.mean(ratios**2)):.2f}",
        np.sum(ratios > 2),
        f"{max(ratios):.1f}",
    ]
    title = f"Halves of {len(runs)} recordings (real): scatter over sigma"
    print_table(title, ["Axes", "RMS", "Over 2", "Worst"], [row])


def injected_table():
    extra, delay_s, scale = mount((0.4, -0.7, 0.25), (170, -35, 60)), 1234.567, 3.7
    rows = []
    for names in (
        ("fr2_desk/mocap.txt", "fr2_desk/orb_rgbd.txt"),
        ("tango/caligula.csv", "tango/mars.csv"),
        ("primesense/vicon.csv", "primesense/camera.csv"),
        ("robot_arm/hand.csv", "robot_arm/camera.csv"),
    ):
        reference, sensor = FOLDER / names[0], read_trajectory(FOLDER / names[1])
        changed = replace(sensor, times=sensor.times - delay_s, poses=sensor.poses @ extra)
        before = solve(reference, sensor, "--scale")
        after = solve(reference, changed.scaled(1 / scale), "--scale")
        # The extra offset is in the sensor's units, which its own scale turns into metres.
        expected = before.pose @ se3.from_parts(extra[:3, :3], before.scale * extra[:3, 3])
        angle_deg, distance_cm = pose_error(after.pose, expected)
        clock_ms = 1000 * abs(after.time_offset_s - before.time_offset_s - delay_s)
        share = abs(after.scale / before.scale / scale - 1)
        cells = f"{angle_deg:.3f}°", f"{distance_cm:.3f} cm", f"{clock_ms:.2f} ms", f"{share:.3%}"
        rows.append([names[1], *cells])
    header = ["Run", "Rotation", "Position", "Clock", "Scale"]
    print_table("A mount, clock error and scale put in (real): what is not recovered", header, rows)


def main():
    if has_data("the published trajectories"):
        mounts_table()
        tango_thirds_table()
        held_back_table()
        repeats_table()
        injected_table()


if __name__ == "__main__":
    main()
