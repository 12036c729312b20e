"""Searches, in rounds, for ties: landmarks that several cameras saw."""

import math
import os
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np

from calibration_nodes.odometry.landmarks import Observations
from calibration_nodes.odometry.patches import smooth
from calibration_nodes.odometry.sources import SampleStream
from calibration_nodes.rig.adjustment import Rig
from calibration_nodes.rig.dataset import CameraDataset, Stretch
from calibration_nodes.rig.matching import match_descriptors, match_patches
from calibration_nodes.rig.observability import tied_groups
from calibration_nodes.rig.prediction import Predictor
from calibration_nodes.rig.scene import Scene
from ship_deck_estimation.cameras.binning import image_within
from ship_deck_estimation.geometry.arrays import Array, GrayImage, Mask

_IMAGES_PER_TRACK = 3  # images searched during the life of a usual track
_INTERVALS_S = (0.2, 0.75)
_MOST_BYTES = 500e6  # of images kept between the rounds
_DESCRIBED_EVERY, _SAMPLED_EVERY = 2, 5  # of the images kept
_MORE = 1.25  # Rejected matches are found again, so a small increase means nothing.
_FALSE_MATCH = 4.0  # A match with this many times their median error is rejected.
_SURELY_FALSE_PX = 2.0  # So is one with this error, whatever the median.

_Images = dict[int, GrayImage]


class TieSearch:
    """Keeps some images of each scene, by view, and looks for the landmarks in them."""

    def __init__(self, dataset: CameraDataset, rig: Rig) -> None:
        self._stretches = dataset.stretches
        self.described = self._rough = False
        seconds = sum(scene.body.end_s - scene.body.start_s for scene in rig.scenes)
        affordable_s = seconds * sum(c.width * c.height for c in rig.optics.lenses) / _MOST_BYTES
        self._images: list[_Images] = []
        for scene, stretch in zip(rig.scenes, dataset.stretches, strict=True):
            interval_s = max(_interval_s(scene), affordable_s)
            covered = scene.body.covers(scene.stamps + rig.mounts.offsets_s[scene.cameras])
            read = partial(_read, dataset, stretch, scene, covered, interval_s)
            with ThreadPoolExecutor(os.cpu_count()) as pool:
                parts = pool.map(read, range(len(dataset.names)))
                self._images.append({view: image for part in parts for view, image in part.items()})

    def matched(self, rig: Rig, covariance: Array) -> Rig:
        """The rig with new patch matches, in place of the earlier ones.

        If some cameras are still not tied, descriptors are tried too, once.
        """
        predictors = self._predictors(rig, covariance)
        found = list(map(match_patches, predictors, self._images))
        rig = replace(rig, scenes=list(map(Scene.with_matches, rig.scenes, found)))
        self._rough = not self.described and bool(tied_groups(rig).any())
        if not self._rough:
            return rig
        self.described = True
        more = map(match_descriptors, predictors, self._every(_DESCRIBED_EVERY))
        both = map(Observations.joined, zip(found, more, strict=True))
        return replace(rig, scenes=list(map(Scene.with_matches, rig.scenes, both)))

    def finds_more(self, rig: Rig, covariance: Array) -> bool:
        """Whether a search in a sample of the images finds clearly more ties than there are."""
        if self._rough:  # Descriptors' matches are not exact enough to end with.
            return True
        before = after = 0
        samples = self._every(_SAMPLED_EVERY)
        for predictor, images in zip(self._predictors(rig, covariance), samples, strict=True):
            scene, found = predictor.scene, match_patches(predictor, images)
            before += np.isin(
                scene.observations.views[_ties(scene, scene.observations)], list(images)
            ).sum()
            after += int(_ties(scene, found).sum())
        return bool(after > _MORE * before)

    def _predictors(self, rig: Rig, covariance: Array) -> list[Predictor]:
        of_mounts = covariance[: rig.mounts.size, : rig.mounts.size]
        pairs = zip(rig.scenes, self._stretches, strict=True)
        return [Predictor(scene, rig.mounts, of_mounts, stretch.tracks) for scene, stretch in pairs]

    def _every(self, step: int) -> list[_Images]:
        return [dict(list(images.items())[::step]) for images in self._images]


def without_false_matches(rig: Rig) -> Rig:
    """Without the matches that still do not fit, and without the landmarks that move."""
    scenes = []
    for scene in rig.scenes:
        errors = np.hypot(*scene.errors(rig.mounts).T)
        usual = np.median(errors[scene.matched]) if scene.matched.any() else math.inf
        false = scene.matched & (errors > min(_FALSE_MATCH * usual, _SURELY_FALSE_PX))
        scenes.append(scene.keep(~false).pruned(rig.mounts))
    return replace(rig, scenes=scenes)


def _ties(scene: Scene, observations: Observations) -> Mask:
    """Which observations are of another camera's landmark."""
    return scene.cameras[observations.views] != scene.owners[observations.landmarks]


def _interval_s(scene: Scene) -> float:
    """Between the images searched: shorter where the scene passes quickly."""
    observations, stamps = scene.observations, scene.stamps[scene.observations.views]
    durations = np.maximum.reduceat(stamps, observations.firsts) - stamps[observations.firsts]
    usual_s = np.median(durations[observations.landmarks])
    return float(np.clip(usual_s / _IMAGES_PER_TRACK, *_INTERVALS_S))


def _read(
    dataset: CameraDataset,
    stretch: Stretch,
    scene: Scene,
    covered: Mask,
    interval_s: float,
    camera: int,
) -> _Images:
    views = np.flatnonzero(covered & (scene.cameras == camera))
    views = views[np.unique(scene.stamps[views] // interval_s, return_index=True)[1]]
    by_stamp = dict(zip(scene.stamps[views].tolist(), views.tolist(), strict=True))
    samples = SampleStream(dataset.sources[camera], stretch.span).images_at(by_stamp)
    return {by_stamp[s.t]: smooth(image_within(s.image, scene.optics.widest_px)) for s in samples}
