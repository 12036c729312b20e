"""What a user should know about a calibration of cameras, beyond its numbers."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from calibration_nodes.hand_eye.faults import findings
from calibration_nodes.results.advice import advice
from calibration_nodes.rig.adjustment import Rig
from calibration_nodes.rig.dataset import CameraDataset
from calibration_nodes.rig.observability import tied_groups
from ship_deck_estimation.io.files.calibration_file import Calibration
from ship_deck_estimation.io.messages.camera_info import lens_problems

_POOR_FIT_PX = 0.5
_LENS_NOTICED = 0.004  # of the image's width: a careful calibration is within this
_BASELINE_SHARE, _BASELINE_M = 0.02, 0.05  # what a tape measure and the result may differ by
_SURE_GAIN = (0.9, 1.1)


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
    yield from _about_gyro(rig, dataset)
    yield from _about_motion(calibration, dataset)


def _share_stamps(dataset: CameraDataset) -> bool:
    """A hint and no proof: some drivers give free-running cameras one stamp."""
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


def _about_motion(calibration: Calibration, dataset: CameraDataset) -> list[str]:
    """The calibrator's advice, less that on an antenna and on offsets which only lack a scale."""
    sensors = {name: calibration.sensors[name] for name in dataset.names}
    for name, sensor in sensors.items():
        if "scale" in sensor.undetermined:
            others = tuple(n for n in sensor.undetermined if n not in ("x", "y", "z", "scale"))
            sensors[name] = replace(sensor, undetermined=others)
    return advice(replace(calibration, sensors=sensors))


def _about_scale(rig: Rig, dataset: CameraDataset) -> Iterator[str]:
    if dataset.baseline:
        first, second, length_m = dataset.baseline
        found_m = rig.mounts.distance(first, second)
        if abs(found_m - length_m) > _BASELINE_M + _BASELINE_SHARE * length_m:
            yield (
                f"By the odometry the baseline is {found_m:.2f} m, not {length_m:g} m: measure it "
                "again, or add --odometry none to go by the baseline."
            )
    elif not rig.is_metric:
        yield (
            f"The result is up to scale: its unit is the distance from {dataset.names[0]} to the "
            "furthest camera. Record Odometry, or give a --baseline between two solved cameras."
        )


def _about_gyro(rig: Rig, dataset: CameraDataset) -> Iterator[str]:
    if dataset.gyro is None:
        return
    name, terms = dataset.gyro.name, [scene.gyro for scene in rig.scenes if scene.gyro]
    if not terms:
        yield f"The gyro {name} shows none of the cameras' turns on their clock, and is not used."
        return
    gains, rates = terms[0].gains[:, :3], terms[0].log.rates
    gain = np.linalg.norm(gains @ np.linalg.eigh(np.cov(rates.T))[1][:, -1])
    if _SURE_GAIN[0] < np.degrees(gain) < _SURE_GAIN[1]:
        yield f"The gyro {name} reads deg/s, which was allowed for: make its driver publish rad/s."
    elif not _SURE_GAIN[0] < gain < _SURE_GAIN[1]:
        reads = "double" if abs(2 * gain - 1) < 0.05 else f"{1 / gain:.3g} times"
        yield f"The gyro {name} reads {reads} the rate, which was allowed for: check its range."
    if np.linalg.det(gains / gain) < -(_SURE_GAIN[0] ** 3):
        yield f"The gyro {name} is left-handed, which was allowed for: mend its driver's axes."
