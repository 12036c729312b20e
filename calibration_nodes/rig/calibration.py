"""Calibrates a rig of cameras from the images of an ordinary trip."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from calibration_nodes.rig.adjustment import Rig, adjust
from calibration_nodes.rig.conclusion import conclude
from calibration_nodes.rig.dataset import CameraDataset, read_recordings
from calibration_nodes.rig.first_rig import check_fit, first_rig
from calibration_nodes.rig.first_scene import whole_scene
from calibration_nodes.rig.observability import tied_groups
from calibration_nodes.rig.options import CameraOptions
from calibration_nodes.rig.placing import CameraChangedError, CameraError
from calibration_nodes.rig.remarks import remarks
from calibration_nodes.rig.ties import TieSearch, without_false_matches
from calibration_nodes.rig.uncertainty import Uncertainty
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.io.files.calibration_file import Calibration

_LENIENCY = 3.0  # widens the limits for holding a parameter while ties are still being found
_ITERATIONS = 6
_SETTLED_SIGMAS = 0.4
_ATTEMPTS = 3
_MOST_ROUNDS = 5
_SAME_UNIT = 0.02  # largest last change of scale for which the sigmas still hold

_Search = Callable[[CameraDataset, Rig], TieSearch]


@dataclass(frozen=True)
class CameraRigFit:
    """The cameras' calibration, and what led to it.

    Attributes:
        failures: By frame, why a camera is not in the calibration.
        warnings: Sentences for the user, those about the failures included.
        rig: Its `optics.cameras` are the refined lenses, in the order of `dataset.names`.
        covariance: Of the rig's shared parameters.
    """

    calibration: Calibration
    failures: Mapping[str, str]
    warnings: Sequence[str]
    rig: Rig
    dataset: CameraDataset
    covariance: Array


def calibrate_cameras(
    path: Path | str | Sequence[Path | str],
    options: CameraOptions | None = None,
    tell: Callable[[str], None] = lambda text: None,
    **choices: Any,
) -> CameraRigFit:
    """Each camera's mount, clock and lens, from a bag or videos. `tell` gets the chosen topics.

    Keywords are fields of `CameraOptions`, and replace those of `options`.
    Tracking spawns processes, so a script needs `if __name__ == "__main__"`.

    Raises:
        InputError: The input or an option is unusable, or too few cameras could be placed.
    """
    paths = [Path(path)] if isinstance(path, Path | str) else list(map(Path, path))
    options = replace(options or CameraOptions(), **choices)
    return calibrate_dataset(read_recordings(paths, options, tell))


def calibrate_dataset(dataset: CameraDataset, search: _Search = TieSearch) -> CameraRigFit:
    """The calibration of as many of the cameras as can be placed. `search` finds the ties."""
    while True:
        try:
            return _fit(dataset, search)
        except CameraError as error:
            dataset = dataset.without({error.name: str(error)})
        except CameraChangedError as change:
            dataset = dataset.after(change.name, change.healthy_s)
            dataset = dataset.with_change(change.name, change.time_s, [str(change)])


def _fit(dataset: CameraDataset, new_search: _Search) -> CameraRigFit:
    """Adjust with the longest tracks, then with all, then add ties until few new ones are found."""
    with tqdm(desc="Adjusting", unit="round", disable=None, leave=False) as progress:
        rig, dataset = first_rig(dataset)
        rig, uncertainty = _adjust_and_select(rig, dataset, _LENIENCY, decides=False)
        scenes = zip(rig.scenes, dataset.stretches, strict=True)
        rig = replace(rig, scenes=[whole_scene(dataset, *each, rig.mounts) for each in scenes])
        search = new_search(dataset, rig)
        for attempt in range(_MOST_ROUNDS):
            progress.update()
            covariance = uncertainty.covariance(with_wider=False)
            if attempt and not search.finds_more(rig, covariance):
                break
            matched = search.matched(rig, covariance)
            if not np.array_equal(tied_groups(matched), tied_groups(rig)):
                matched = _with_holds_released(matched)
            rig, uncertainty = _adjust_and_select(matched, dataset, _LENIENCY, decides=False)
            rig = replace(without_false_matches(rig), hypotheses=uncertainty.hypotheses())
        rig, uncertainty = _adjust_and_select(rig, dataset)
    check_fit(rig, dataset.names)
    rig, calibration, covariance = conclude(rig, dataset, uncertainty.covariance())
    warnings = list(dict.fromkeys(remarks(calibration, rig, dataset)))
    return CameraRigFit(calibration, dataset.failures, warnings, rig, dataset, covariance)


def _adjust_and_select(
    rig: Rig, dataset: CameraDataset, leniency: float = 1.0, decides: bool = True
) -> tuple[Rig, Uncertainty]:
    """Adjust, see what to hold and which hypotheses to accept, and adjust again if that changed."""
    priors_m, names = dataset.options.priors_m, dataset.mount_names
    measured = np.isin(names, list(priors_m))
    priors = np.array([priors_m.get(name, [0.0] * 3) for name in names])
    for attempt in range(_ATTEMPTS):
        rig, systems, steps = adjust(rig, _ITERATIONS, _SETTLED_SIGMAS * leniency**2)
        first, second, length = _unit_pair(rig, dataset)
        pair = None if rig.is_metric or first == second else (first, second)
        factor = length / rig.mounts.distance(*pair) if pair else 1.0
        uncertainty = Uncertainty(rig, systems, steps, pair, measured)
        held = uncertainty.to_hold(leniency)
        hypotheses = uncertainty.hypotheses() if decides else rig.hypotheses
        same = [h.level for h in hypotheses] == [h.level for h in rig.hypotheses]
        same &= np.array_equal(held, rig.held) and abs(factor - 1) < _SAME_UNIT
        if same or attempt == _ATTEMPTS - 1:
            break
        places = uncertainty.places_to_hold(held, priors / factor)
        rig = replace(rig, held=held, priors=places, hypotheses=hypotheses).scaled(factor)
    return rig.scaled(factor), uncertainty


def _with_holds_released(rig: Rig) -> Rig:
    """Once cameras are tied, an unobservable parameter needs to be held for only one of them."""
    counts = np.cumsum(rig.held & ~rig.given, axis=0)
    kept = (counts == 1) & rig.has_body
    kept[len(rig.optics) :] = True
    return replace(rig, held=rig.given | (rig.held & kept))


def _unit_pair(rig: Rig, dataset: CameraDataset) -> tuple[int, int, float]:
    """Two cameras and their distance: the baseline, or one unit from the first to the furthest."""
    if baseline := dataset.baseline:
        return baseline
    return 0, int(np.linalg.norm(rig.mounts.poses[: len(rig.optics), :3, 3], axis=1).argmax()), 1.0
