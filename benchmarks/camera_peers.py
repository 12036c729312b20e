"""Open tools beside `rig-calib`: pycolmap on a stereo rig, and KISS-ICP as a lidar's odometry."""

import importlib.util
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import cv2
import numpy as np
from calibration_errors import errors_and_sigmas, pose_error
from sensor_pairs import INS, LIDAR

from benchmarks import camera_bags
from benchmarks.cameras import recorded_truth
from benchmarks.harness import DATA, has_data, print_table, run_installed
from calibration_nodes.odometry.sources import SampleStream, open_sources
from calibration_nodes.simulation.boat import Voyage
from ship_deck_estimation.geometry import se3
from ship_deck_estimation.io.bags import bag_writer
from ship_deck_estimation.io.bags.reader import Bag
from ship_deck_estimation.io.files.calibration_file import read_calibration
from ship_deck_estimation.io.trajectories.files import write_tum

SECONDS = 6  # of the recording: pycolmap takes minutes even for these


def colmap_rig(bag_path, folder, every):
    """(4, 4) the second camera in the first, as a rig whose sensor poses are unknown.

    It is given the lenses, which it holds, and pairs images in sequence.
    """
    import pycolmap

    pycolmap.logging.minloglevel = 2
    with Bag(bag_path) as bag:
        sources, span = open_sources(bag, {}, {})[0], (bag.start_ns, bag.end_ns)
    images, database = folder / "images", folder / "database.db"
    for source in sources:
        (images / source.frame).mkdir(parents=True)
        names, lens = [], source.camera.lens
        for sample in list(SampleStream(source, span))[::every]:
            names.append(f"{source.frame}/{sample.t:09.3f}.png")
            cv2.imwrite(str(images / names[-1]), sample.image)
        values = lens.fx, lens.fy, lens.cx + 0.5, lens.cy + 0.5, *lens.distortion[:4]
        reader = {"camera_model": "OPENCV", "camera_params": ",".join(map(str, values))}
        pycolmap.extract_features(
            database, images, names, pycolmap.CameraMode.SINGLE, reader, {"num_threads": 1}
        )
    cameras = [
        pycolmap.RigConfigCamera(image_prefix=f"{each.frame}/", ref_sensor=each is sources[0])
        for each in sources
    ]
    rig = [pycolmap.RigConfig(cameras=cameras)]
    with pycolmap.Database.open(database) as opened:
        pycolmap.apply_rig_config(rig, opened)
    pycolmap.match_sequential(database, {"num_threads": 1}, {"overlap": 5})
    options = pycolmap.GlobalPipelineOptions(num_threads=1, random_seed=0)
    held = {"refine_focal_length": False, "refine_extra_params": False}
    options.mapper.bundle_adjustment.mergedict(held)
    models = pycolmap.global_mapping(database, images, folder / "sparse", options)
    model = max(models.values(), key=lambda each: each.num_reg_images())
    pycolmap.bundle_adjustment(model, pycolmap.BundleAdjustmentOptions(print_summary=False, **held))
    (found,) = model.rigs.values()
    (second,) = found.non_ref_sensors.values()
    return np.vstack([second.inverse().matrix(), [0, 0, 0, 1]])


def stereo_table(scratch):
    folder, truth = DATA / "euroc_stereo", recorded_truth("euroc_stereo")
    true = se3.inverse(truth["cam0"].pose) @ truth["cam1"].pose
    bag = camera_bags.copy_bag(folder / "bag", scratch / "bag", seconds=SECONDS)
    rows = []

    def add(name, pose, seconds):
        pose[:3, 3] *= np.linalg.norm(true[:3, 3]) / np.linalg.norm(pose[:3, 3])
        degrees, centimetres = pose_error(pose, true)
        rows.append((name, f"{degrees:.3f}°", f"{centimetres:.2f} cm", round(seconds)))

    for flags in ((), ("--hold-lenses", "--same-clock")):
        out = scratch / f"ours{len(flags)}"
        imu = "--odometry", "none", "--imu", folder / "imu.csv"
        seconds, _ = run_installed("rig-calib", "cameras", bag, "--out", out, *imu, *flags)
        pose = read_calibration(out / "between_cameras.yaml").sensors["cam1"].pose
        add(f"`{' '.join(['rig-calib cameras', *flags])}`", pose, seconds)
    for name, every in (("pycolmap, on every third frame", 3), ("pycolmap", 1)):
        start = time.process_time()
        add(name, colmap_rig(bag, scratch / f"colmap{every}", every), time.process_time() - start)
    title = f"The first {SECONDS} s of `euroc_stereo` (real), scaled to the true baseline"
    print_table(title, ("", "Rotation", "Position", "CPU s"), rows)


def write_lidar_bag(folder, voyage, rng):
    """Points on the walls and roofs of a harbour's sheds, as `LIDAR` sees them within 80 m."""
    middle = voyage.poses_at(np.arange(voyage.duration_s))[:, :3, 3].mean(axis=0)
    sheds = middle + rng.uniform((-70, -70, 0), (70, 70, 8), (40, 1, 3))
    fields = [
        bag_writer.message("sensor_msgs/PointField", name=name, offset=4 * n, datatype=7, count=1)
        for n, name in enumerate("xyz")
    ]
    sizes, times = rng.uniform(2, 7, sheds.shape), np.arange(0, voyage.duration_s, 0.1)
    with bag_writer.writing_bag(folder) as bag:
        for t, pose in zip(times, voyage.poses_at(times) @ LIDAR.pose, strict=True):
            faces = rng.uniform(-1, 1, (len(sheds), 200, 3))
            points = sheds + sizes * faces / np.abs(faces).max(axis=2, keepdims=True)
            points = (points.reshape(-1, 3) - pose[:3, 3]) @ pose[:3, :3]
            points = np.float32(rng.normal(points, 0.02)[np.linalg.norm(points, axis=1) < 80])
            stamp_ns = 1_700_000_000 * 10**9 + round((t - LIDAR.time_offset_s) * 1e9)
            cloud = bag_writer.message(
                "sensor_msgs/PointCloud2",
                header=bag_writer.header(stamp_ns, "lidar"),
                height=1,
                width=len(points),
                fields=fields,
                is_bigendian=False,
                point_step=12,
                row_step=points.nbytes,
                data=points.view(np.uint8).ravel(),
                is_dense=True,
            )
            bag.write("/lidar/points", stamp_ns, cloud)


def lidar_table(scratch):
    voyage, rng = Voyage(60.0, roll_deg=4.0), np.random.default_rng(0)
    write_lidar_bag(scratch / "lidar", voyage, rng)
    write_tum(scratch / "ins.tum", INS.trajectory(voyage, rng))
    program = sys.executable, "-c", "from kiss_icp.tools.cmd import run; run()"
    arguments = "--topic", "/lidar/points", "--n-scans", "200", "lidar"
    subprocess.run([*program, *arguments], cwd=scratch, check=True, capture_output=True)
    poses = f"lidar={scratch}/results/latest/lidar_poses_tum.txt"
    run_installed("rig-calib", "solve", scratch / "ins.tum", poses, "--out", scratch, "--no-report")
    found = read_calibration(scratch / "calibration.yaml").sensors["lidar"]
    both = errors_and_sigmas(found, LIDAR.pose, LIDAR.time_offset_s)
    rows = [[name, *np.round(row, 3)] for name, row in zip(("Error", "Sigma"), both, strict=True)]
    header = "", "x (cm)", "y (cm)", "z (cm)", "Roll (°)", "Pitch (°)", "Yaw (°)", "Clock (ms)"
    print_table("KISS-ICP, then `solve`: 20 s of point clouds (simulated)", header, rows)


def main():
    for peer, table in (("pycolmap", stereo_table), ("kiss_icp", lidar_table)):
        if not importlib.util.find_spec(peer):
            print(f"\nSkipped {peer}: it is not installed.")
        elif table is lidar_table or has_data("pycolmap"):
            with tempfile.TemporaryDirectory() as scratch:
                table(Path(scratch))


if __name__ == "__main__":
    main()
