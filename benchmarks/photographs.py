"""A full detection on real photographs, beside lu-vp-detect and beside LSD alone."""

import csv
import time
from unittest import mock

import cv2
import numpy as np
from scipy.spatial.transform import Rotation

from benchmarks.harness import DATA, cpu_seconds, has_data, print_table
from ship_deck_estimation.estimates import Miss
from ship_deck_estimation.fusion.warm_up import warm_up_vision
from ship_deck_estimation.geometry import so3
from ship_deck_estimation.io.files.camera_files import read_camera
from ship_deck_estimation.io.messages.images import read_image
from ship_deck_estimation.vision.detection import detect_deck

CUBE = Rotation.create_group("O")


def ours(image, camera):
    seen = detect_deck(image, camera)
    return None if isinstance(seen, Miss) else (seen.fit.R, np.sqrt(seen.fit.covariance.trace()))


class ThreeAxisLsd:
    """OpenCV 5 returns segments as (N, 4); lu-vp-detect expects OpenCV 4's (N, 1, 4)."""

    create = staticmethod(cv2.createLineSegmentDetector)

    def __init__(self, *arguments):
        self._detector = self.create(*arguments)

    def detect(self, image):
        return [self._detector.detect(image)[0].reshape(-1, 1, 4)]


def lu_vp_detect(image, camera):
    """With its default settings. It knows no distortion, so it gets the image without."""
    from lu_vp_detect import VPDetection

    lens = camera.lens
    K = np.array([[lens.fx, 0, lens.cx], [0, lens.fy, lens.cy], [0, 0, 1]])
    if any(lens.distortion):
        image = cv2.undistort(image, K, np.array(lens.distortion))
    detector = VPDetection(principal_point=(lens.cx, lens.cy), focal_length=lens.fx, seed=1)
    with mock.patch("cv2.createLineSegmentDetector", ThreeAxisLsd):
        x, y, _ = detector.find_vps(image)
    return so3.nearest_rotation(np.column_stack([x, y, np.cross(x, y)])), np.nan


def row(folder, name, method):
    camera, errors, sigmas, ratios = read_camera(folder / "camera.yaml"), [], [], []
    for file, *quaternion in list(csv.reader((folder / "truth.csv").read_text().splitlines()))[1:]:
        image = read_image(folder / "images" / file)
        started = time.process_time()
        R, sigma = method(image, camera) or (None, np.nan)
        spent = time.process_time() - started
        ratios.append(spent / cpu_seconds(cv2.createLineSegmentDetector().detect, image))
        truths = Rotation.from_quat(np.array(quaternion, float)) * CUBE
        error = np.inf if R is None else (truths.inv() * Rotation.from_matrix(R)).magnitude().min()
        errors.append(np.degrees(error))
        sigmas.append(np.degrees(sigma))
    claimed = f"{np.nanmedian(sigmas):.2f}°" if np.isfinite(sigmas).any() else "none"
    over = f"{np.sum(np.array(errors) > 2)} of {len(errors)}"
    return folder.name, name, f"{np.median(errors):.2f}°", over, claimed, f"{np.median(ratios):.2f}"


def main():
    if not has_data("the photographs"):
        return
    cv2.setNumThreads(1)
    warm_up_vision()
    methods = {"ours": ours, "lu-vp-detect 1.0.4": lu_vp_detect}
    rows = [
        row(DATA / "photos" / folder, name, method)
        for folder in ("york", "chessboard")
        for name, method in methods.items()
    ]
    header = "Set", "Method", "Median error", "Over 2°", "Median sigma", "Time / LSD alone"
    print_table("Photographs (real)", header, rows)


if __name__ == "__main__":
    main()
