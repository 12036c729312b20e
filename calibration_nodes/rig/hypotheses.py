"""What may be wrong with a rig's description: each is a choice between narrow and wide priors.

A parameter that is freed for nothing costs accuracy elsewhere, and one that is held wrongly costs
much more. So each is freed as far as the evidence is for it (a spike and slab prior: Mitchell and
Beauchamp, JASA 83, 1988), and the chance that this choice is wrong goes into the sigmas.
All begin at their widest: a fault that is held misleads all else, the evidence for it included.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import softmax

from calibration_nodes.odometry.first_lens import UNKNOWN_LENS
from calibration_nodes.rig.odometry_term import DRIFT, FAULTS, HEADING, TILT
from calibration_nodes.rig.optics import PER_OPTIC, READOUT
from ship_deck_estimation.cameras.camera import Camera
from ship_deck_estimation.cameras.lens_parameters import surrounds_centre, usual_radial_terms
from ship_deck_estimation.geometry.arrays import Array, Indices

HELD_SIGMA = 1e-7

# In the units of `LENS_PARAMETERS`: an exact calibration, a careful one and a careless one.
_LENSES = np.array(
    [
        [HELD_SIGMA] * READOUT,
        [1.5e-3, 3e-4, 1e-3, 1e-3, 1e-3, 5e-4, 2e-4],
        [0.02, 0.001, 0.01, 0.01, 0.02, 0.01, 0.01],
    ]
)
_LENS_CHANCES = np.array([0.2, 0.6, 0.2])
_READOUT_S, _CHANCE_OF_READOUT = 0.03, 0.3
_WORLD_RAD = np.radians(1.5)  # a UTM zone's grid convergence reaches 3°
_DRIFT = 3e-4  # a bad crystal, or a video's nominal frame rate
_CHANCE_OF_FAULT = 0.02


@dataclass(frozen=True)
class Hypothesis:
    """How far some parameters are from what was given.

    Attributes:
        kind: `lens`, `shutter`, `tilt`, `heading` or `drift`; or one of two that only widen the
            sigmas: a `centre` that the image cannot show, and a `shape` beyond the lens's model.
        columns: (j,) among the parameters that follow the mounts'.
        levels: (l, j) the sigmas that they may have, from held to widest.
        chances: (l,) of each level, before the data.
        level: The one that the adjustment uses.
        camera: Whose lens or shutter it is about.
    """

    kind: str
    columns: Indices
    levels: Array
    chances: Array
    level: int
    camera: int | None = None

    @property
    def accepted(self) -> bool:
        """Whether the parameters are adjusted at all."""
        return self.level > 0

    def weighed(self, estimate: Array, response: Array, noise: Array) -> tuple[Array, Array]:
        """Each level's probability (l,), and the parameters' second moments (l, j, j) under it.

        The estimate (j,) is `response @ truth` plus noise of this covariance.
        """
        priors = self.levels[:, None] ** 2 * np.eye(len(estimate))
        spreads = response @ priors @ response.T + noise + 1e-8 * priors[-1]
        inverses = np.linalg.inv(spreads)
        costs = inverses @ estimate @ estimate + np.linalg.slogdet(spreads)[1]
        gains = priors @ response.T @ inverses
        means = gains @ estimate
        moments = means[:, None] * means[:, :, None] + priors - gains @ response @ priors
        return softmax(np.log(self.chances + 1e-300) - costs / 2), moments

    def unweighed(self) -> tuple[Array, Array]:
        """The same without any data."""
        return self.chances, self.levels[:, None] ** 2 * np.eye(len(self.columns))


def optics_hypotheses(index: int, camera: Camera, calibrated: bool) -> list[Hypothesis]:
    """For one camera."""
    columns, levels, chances = PER_OPTIC * index + np.arange(READOUT), _LENSES, _LENS_CHANCES
    if not calibrated:
        levels, chances = np.array([_LENSES[0], UNKNOWN_LENS]), np.array([0.0, 1.0])
    centre = np.isin(np.arange(READOUT), (2, 3)) & (not surrounds_centre(camera))
    shape = np.arange(READOUT) >= READOUT - 3 + usual_radial_terms(camera)
    parts = ("lens", ~centre & ~shape, len(levels) - 1), ("centre", centre, 0), ("shape", shape, 0)
    shutter = _nothing_or("shutter", columns[:1] + READOUT, _READOUT_S, _CHANCE_OF_READOUT)
    return [
        *(
            Hypothesis(kind, columns[part], levels[:, part], chances, level, index)
            for kind, part, level in parts
            if part.any()
        ),
        replace(shutter, camera=index),
    ]


def navigation_hypotheses(
    cameras: int, has_attitude: bool, chances: Mapping[str, float]
) -> list[Hypothesis]:
    """For odometry, or for fixes, whose world has no other to differ from.

    `chances` are those of the kinds that there is already reason to suspect.
    """
    columns = PER_OPTIC * cameras + np.arange(FAULTS)
    kinds = [("tilt", TILT, _WORLD_RAD), ("heading", HEADING, _WORLD_RAD)] if has_attitude else []
    return [
        _nothing_or(kind, columns[part], sigma, chances.get(kind, _CHANCE_OF_FAULT))
        for kind, part, sigma in [*kinds, ("drift", DRIFT, _DRIFT)]
    ]


def _nothing_or(kind: str, columns: Indices, sigma: float, chance: float) -> Hypothesis:
    levels = np.outer([HELD_SIGMA, sigma], np.ones(len(columns)))
    return Hypothesis(kind, columns, levels, np.array([1 - chance, chance]), 1)
