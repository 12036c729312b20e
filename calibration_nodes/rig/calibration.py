"""Calibrates a rig of cameras from the images of an ordinary trip."""

import os
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from tqdm import tqdm

from calibration_nodes.hand_eye.uncertainty import describe
from calibration_nodes.odometry.landmarks import Sightings
from calibration_nodes.odometry.sources import SampleStream
from calibration_nodes.rig.adjustment import Rig, adjust
from calibration_nodes.rig.doubts import Doubts
from calibration_nodes.rig.first_rig import CameraError, check_fit, first_rig
from calibration_nodes.rig.footage import Footage, Stretch, read_footage
from calibration_nodes.rig.gyro_term import GyroTerm
from calibration_nodes.rig.matching import Matcher
from calibration_nodes.rig.mounts import PER_CAMERA
from calibration_nodes.rig.options import CameraOptions
from calibration_nodes.rig.remarks import remarks
from calibration_nodes.rig.scene import Scene
from ship_deck_estimation.recordings.bags import Bag
from ship_deck_estimation.recordings.calibration_file import Calibration
from ship_deck_estimation.recordings.samples import ImageSample

# Each round of matching: the seconds between the images searched, and how far to search.
_WIDE_SEARCH, _SEARCH, _LAST_LOOK = (1.5, 20), (1.0, 6), (0.5, 0)
_LENIENCY = 3.0  # before the last round, a rough value is better than a held one
_ITERATIONS = 5
_ATTEMPTS = 3
_SAME_UNIT = 0.02  # the sigmas are from before the last change of unit


@dataclass(frozen=True)
class CameraRigFit:
    """The cameras' calibration, and what led to it.

    Attributes:
        failures: By frame, why a camera is not in the calibration.
        warnings: Sentences for the user, those about the failures included.
    """

    calibration: Calibration
    failures: Mapping[str, str]
    warnings: Sequence[str]
    rig: Rig
    footage: Footage


def calibrate_cameras(
    path: Path,
    options: CameraOptions | None = None,
    tell: Callable[[str], None] = lambda text: None,
) -> CameraRigFit:
    """Each camera's mount and clock, from a bag. `tell` hears which topics were chosen.

    Tracking spawns processes, so a script needs `if __name__ == "__main__"`.

    Raises:
        InputError: The bag or an option is unusable, or too few cameras could be placed.
    """
    with Bag(path) as bag:
        return calibrate_footage(read_footage(bag, options or CameraOptions(), tell))


def calibrate_footage(footage: Footage) -> CameraRigFit:
    """The calibration of as many of the cameras as can be placed."""
    while True:
        try:
            return _fit(footage)
        except CameraError as error:
            footage = footage.without({error.name: str(error)})


def _fit(footage: Footage) -> CameraRigFit:
    """A first rig from the trajectories, then every track, then matches across cameras."""
    with tqdm(desc="Adjusting", total=4, disable=None, leave=False) as progress:
        rig, footage = first_rig(footage)
        progress.update()
        rig, doubts = _settled(_with_every_track(rig, footage), footage, _LENIENCY)
        progress.update()
        # With odometry, one held offset is the common height, which no match can show.
        unplaced = (rig.held & ~doubts.given).sum() > rig.is_metric
        for search in (_WIDE_SEARCH, _SEARCH) if unplaced else (_SEARCH,):
            rig, doubts = _settled(_with_matches(rig, footage, *search), footage, _LENIENCY)
        progress.update()
        rig, doubts = _settled(_with_matches(rig, footage, *_LAST_LOOK), footage)
    check_fit(rig, footage.names)
    calibration = _calibration(rig, footage, doubts)
    return CameraRigFit(
        calibration, footage.failures, list(remarks(calibration, rig, footage)), rig, footage
    )


def _with_every_track(rig: Rig, footage: Footage) -> Rig:
    """The first rig's scenes with all the tracks that fit them, and the gyro."""
    scenes = []
    for first, stretch in zip(rig.scenes, footage.stretches, strict=True):
        scene = Scene.of_tracks(first.body, rig.mounts, footage.lenses, stretch.tracks)
        gyro = GyroTerm.fit(footage.gyro, first.body) if footage.gyro else None
        scene = replace(scene, odometry=first.odometry, gyro=gyro)
        scenes.append(scene.settled(rig.mounts).pruned(rig.mounts))
    return replace(rig, scenes=scenes).scaled(_unit_factor(rig, footage))


def _with_matches(rig: Rig, footage: Footage, interval_s: float, search_px: int) -> Rig:
    def matched(scene: Scene, stretch: Stretch) -> Scene:
        matcher = Matcher(scene, rig.mounts, footage.lenses, stretch.tracks)

        def look(camera: int) -> list[Sightings]:
            times = stretch.tracks[camera].times
            wanted = times[np.unique(times // interval_s, return_index=True)[1]]
            stream = SampleStream(footage.sources[camera], stretch.span)
            shrink = footage.shrinkers[camera].image
            images = (ImageSample(s.t, shrink(s.image)) for s in stream.images_at(wanted))
            return matcher.match(camera, images, search_px)

        with ThreadPoolExecutor(os.cpu_count()) as pool:
            found = [each for part in pool.map(look, range(len(footage.names))) for each in part]
        return scene.with_matches(Sightings.joined(found))

    scenes = (scene.pruned(rig.mounts) for scene in rig.scenes)
    return replace(rig, scenes=list(map(matched, scenes, footage.stretches)))


def _settled(rig: Rig, footage: Footage, leniency: float = 1.0) -> tuple[Rig, Doubts]:
    """Adjust, see what that leaves undetermined, and adjust again if other things must be held."""
    measured = np.isin(footage.names, list(footage.options.priors_m))
    priors = np.array([footage.options.priors_m.get(name, [0.0] * 3) for name in footage.names])
    for attempt in range(_ATTEMPTS):
        rig, systems = adjust(rig, _ITERATIONS)
        doubts = Doubts.of(rig, systems, _unit_pair(rig, footage)[:2], measured)
        held, factor = doubts.to_hold(leniency), _unit_factor(rig, footage)
        if attempt == _ATTEMPTS - 1 or (
            np.array_equal(held, rig.held) and abs(factor - 1) < _SAME_UNIT
        ):
            break
        places = doubts.places_to_hold(held, rig.mounts.poses[:, :3, 3], priors / factor)
        rig = replace(rig, held=held, priors=places).scaled(factor)
    return rig.scaled(factor), doubts


def _unit_pair(rig: Rig, footage: Footage) -> tuple[int, int, float]:
    """Two cameras and their distance: the baseline, or one unit from the first to the furthest."""
    if baseline := footage.baseline:
        return baseline
    return 0, int(np.linalg.norm(rig.mounts.poses[:, :3, 3], axis=1).argmax()), 1.0


def _unit_factor(rig: Rig, footage: Footage) -> float:
    """What to scale the rig by, to bring it into the result's unit."""
    first, second, length = _unit_pair(rig, footage)
    return 1.0 if rig.is_metric else length / rig.mounts.distance(first, second)


def _calibration(rig: Rig, footage: Footage, doubts: Doubts) -> Calibration:
    covariance, sensors = doubts.covariance(rig.held), {}
    up_to_scale = not rig.is_metric and not footage.baseline
    for index, name in enumerate(footage.names):
        own = slice(PER_CAMERA * index, PER_CAMERA * (index + 1))
        held = np.r_[rig.held[index] & ~doubts.given[index], up_to_scale]
        held[:3] |= up_to_scale and index > 0
        pose, offset_s = rig.mounts.poses[index], float(rig.mounts.offsets_s[index])
        sensors[name] = describe(pose, offset_s, 1.0, np.pad(covariance[own, own], (0, 1)), held)
    return Calibration(footage.odometry.name if footage.odometry else footage.names[0], sensors)
