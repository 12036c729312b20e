"""What a user should know about a calibration of cameras, beyond its numbers."""

from collections.abc import Iterator

import numpy as np

from calibration_nodes.hand_eye.faults import findings
from calibration_nodes.hand_eye.uncertainty import ANGLES, LIMITS, OFFSETS, TAPE_SIGMA_M
from calibration_nodes.rig.adjustment import Rig
from calibration_nodes.rig.dataset import CameraDataset
from calibration_nodes.rig.hypotheses import scale_rms
from calibration_nodes.rig.observability import body_velocities, tied_groups
from ship_deck_estimation.io.files.calibration_file import Calibration
from ship_deck_estimation.io.messages.camera_info import lens_problems

_POOR_FIT_PX = 0.5
_LENS_NOTICED = 0.004  # of the image's width: a careful calibration is within this
_BASELINE_SHARE = 0.02  # what the result and a baseline may differ by, beyond the tape's sigma
_TURNING_DEG_S = 2.0  # a rate of rotation that varies by less shows an offset poorly


def remarks(calibration: Calibration, rig: Rig, dataset: CameraDataset) -> Iterator[str]:
    """Sentences, each with its remedy."""
    for name, reason in dataset.failures.items():
        yield f"{name} is left out. {reason}"
    for source in dataset.sources:
        yield from (f"{source.frame}: {problem}" for problem in lens_problems(source.camera))
    yield from _about_lenses(rig, dataset)
    yield from findings(calibration)
    yield from _about_scale(rig, dataset)
    for stretch in dataset.stretches:
        yield from (str(remark) for tracks in stretch.tracks for remark in tracks.remarks)
    for name, errors in zip(dataset.names, rig.errors_by_camera(), strict=True):
        if (error_px := np.median(errors)) > _POOR_FIT_PX:
            yield (
                f"The tracks of {name} miss by {error_px:.1f} px, so its sigmas may be too small: "
                "check its lens calibration and its stamps."
            )
    if tied_groups(rig).any():
        yield "Not all cameras saw the same things: turn a full circle near the shore to tie them."
    if _share_stamps(dataset) and not rig.same_clock:
        yield "The cameras' stamps are identical: if they share a trigger, add --same-clock."
    yield from dataset.remarks
    yield from _about_motion(calibration, rig, dataset)


def _share_stamps(dataset: CameraDataset) -> bool:
    """This does not prove a shared trigger: some drivers give free-running cameras one stamp."""
    first, *others = dataset.stretches[0].tracks
    stamped = bool(others) and not any(source.video for source in dataset.sources)
    return stamped and all(np.isin(each.times, first.times).mean() > 0.5 for each in others)


def _about_lenses(rig: Rig, dataset: CameraDataset) -> Iterator[str]:
    wrong = [
        source.frame
        for index, source in enumerate(dataset.sources)
        if source.calibrated
        and rig.optics.largest_change_px(index) > _LENS_NOTICED * source.camera.width
    ]
    if wrong:
        yield (
            f"The calibration of {', '.join(wrong)} did not fit the images and was refined. The "
            "mounts go with the refined lenses: use their files for these images."
        )


def _about_motion(calibration: Calibration, rig: Rig, dataset: CameraDataset) -> Iterator[str]:
    """The undetermined quantities that another motion would show, and that motion."""
    rates = body_velocities(rig)[:, 0]
    spreads = np.degrees(np.sqrt(np.abs(np.linalg.eigvalsh(np.cov(rates.T)))))
    if spreads[2] < _TURNING_DEG_S:
        missing = "hardly turned, or turned steadily: sail figures of eight, at changing rates"
    elif spreads[1] < _TURNING_DEG_S:
        missing = "turned about little but one axis: roll and pitch it too, as by crossing a wake"
    else:
        missing = "turned about all axes, but too gently: turn it faster, or for longer"
    imu = calibration.imu
    gyro = imu.frame if imu and imu.accelerometer_bias_m_s2 is None else None
    antenna = dataset.odometry and dataset.odometry.name
    for name, sensor in calibration.sensors.items():
        never_observable = set(ANGLES) if name == antenna else set()
        if "scale" in sensor.undetermined or gyro in (name, calibration.reference):
            never_observable |= {*OFFSETS, "scale"}
        if wanted := [each for each in sensor.undetermined if each not in never_observable]:
            prior = " A measured --prior serves too." if set(wanted) <= OFFSETS else ""
            yield f"'{name}': {', '.join(wanted)} undetermined. The rig {missing}.{prior}"


def _about_scale(rig: Rig, dataset: CameraDataset) -> Iterator[str]:
    if dataset.baseline:
        first, second, length_m = dataset.baseline
        found_m = rig.mounts.distance(first, second)
        source = "odometry" if dataset.odometry else "IMU"
        if abs(found_m - length_m) > TAPE_SIGMA_M + _BASELINE_SHARE * length_m:
            yield (
                f"By the {source} the baseline is {found_m:.2f} m, not {length_m:g} m: measure it "
                f"again, or add --{source.lower()} none to go by the baseline."
            )
    elif not rig.is_metric and len(dataset.names) > 1:
        yield (
            f"The result is up to scale: its unit is the distance from {dataset.names[0]} to the "
            "furthest camera. Record odometry or an IMU, or give a --baseline."
        )
    else:
        share = scale_rms(dataset.odometry)
        if (sigma_m := share * np.abs(rig.mounts.poses[:, :3, 3]).max()) > LIMITS[0] / 2:
            yield (
                f"The odometry's scale is taken to be good to {share:.1%}, or {sigma_m:.2f} m "
                "of the longest offset: give a --baseline, or poses in latitude and longitude."
            )
