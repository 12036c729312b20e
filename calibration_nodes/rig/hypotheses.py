"""What may be wrong with a rig's description: each is a choice between a narrow and a wide prior.

A parameter that is freed for nothing costs accuracy elsewhere, and one that is held wrongly costs
much more. So each is freed where the evidence is for it (a spike and slab prior: Mitchell and
Beauchamp, JASA 83, 1988), and the chance that this choice is wrong goes into the sigmas.
All begin as accepted: a fault that is held misleads all else, the evidence for it included.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit, logit

from calibration_nodes.odometry.first_lens import UNKNOWN_LENS
from calibration_nodes.rig.odometry_term import DRIFT, FAULTS, HEADING, TILT
from calibration_nodes.rig.optics import PER_OPTIC, READOUT
from ship_deck_estimation.arrays import Array, Indices
from ship_deck_estimation.cameras.camera import Camera
from ship_deck_estimation.cameras.lens_parameters import surrounds_centre, usual_radial_terms

HELD_SIGMA = 1e-7

# In the units of `LENS_PARAMETERS`: a careful calibration, and a careless one.
_GOOD_LENS = np.array([1e-3, 2e-4, 5e-4, 5e-4, 5e-4, 3e-4, 1e-4])
_POOR_LENS = np.array([0.02, 0.003, 0.01, 0.01, 0.02, 0.01, 0.01])
_READOUT_S = 0.03
_WORLD_RAD = np.radians(1.5)  # a UTM zone's grid convergence reaches 3°
_DRIFT = 3e-4  # a bad crystal, or a video's nominal frame rate
_CHANCE_OF_OPTICS, _CHANCE_OF_FAULT = 0.3, 0.02


@dataclass(frozen=True)
class Hypothesis:
    """That some parameters are not as they were given.

    Attributes:
        kind: `lens`, `shutter`, `tilt`, `heading` or `drift`; or one of two that only widen the
            sigmas: a `centre` that the image cannot show, and a `shape` beyond the lens's model.
        columns: (j,) among the parameters that follow the mounts'.
        narrow: (j,) their sigmas if it is false.
        wide: (j,) and if it is true.
        chance: That it is true, before the data.
        accepted: Whether the adjustment takes it to be true.
        camera: Whose lens or shutter it is about.
    """

    kind: str
    columns: Indices
    narrow: Array
    wide: Array
    chance: float
    accepted: bool
    camera: int | None = None

    @property
    def sigmas(self) -> Array:
        """(j,) of the prior that is in use."""
        return self.wide if self.accepted else self.narrow

    def probability(self, estimate: Array, response: Array, noise: Array) -> float:
        """Given an estimate (j,) that is `response @ truth` plus noise of this covariance."""
        costs = []
        for sigmas in (self.narrow, self.wide):
            spread = response * sigmas**2 @ response.T + noise + np.diag(1e-8 * self.wide**2)
            costs.append(
                estimate @ np.linalg.solve(spread, estimate) + np.linalg.slogdet(spread)[1]
            )
        return float(expit(logit(self.chance) + (costs[0] - costs[1]) / 2))


def optics_hypotheses(index: int, camera: Camera, calibrated: bool) -> list[Hypothesis]:
    """For one camera."""
    columns = PER_OPTIC * index + np.arange(PER_OPTIC)
    wide, chance = (_POOR_LENS, _CHANCE_OF_OPTICS) if calibrated else (UNKNOWN_LENS, 1.0)
    centre = np.isin(np.arange(READOUT), (2, 3)) & (not surrounds_centre(camera))
    beyond = np.arange(READOUT) >= READOUT - 3 + usual_radial_terms(camera)
    free = np.flatnonzero(~centre & ~beyond)
    hypotheses = [
        Hypothesis("lens", columns[free], _GOOD_LENS[free], wide[free], chance, True),
        _nothing_or("shutter", columns[READOUT:], _READOUT_S, _CHANCE_OF_OPTICS, True),
        _nothing_or("centre", columns[:READOUT][centre], wide[2], chance, False),
        _nothing_or("shape", columns[:READOUT][beyond], wide[-1], chance, False),
    ]
    return [replace(each, camera=index) for each in hypotheses if len(each.columns)]


def navigation_hypotheses(
    cameras: int, has_attitude: bool, chances: Mapping[str, float]
) -> list[Hypothesis]:
    """For odometry, or for fixes, whose world has no other to differ from.

    `chances` are those of the kinds that there is already reason to suspect.
    """
    columns = PER_OPTIC * cameras + np.arange(FAULTS)
    kinds = [("tilt", TILT, _WORLD_RAD), ("heading", HEADING, _WORLD_RAD)] if has_attitude else []
    return [
        _nothing_or(kind, columns[part], sigma, chances.get(kind, _CHANCE_OF_FAULT), True)
        for kind, part, sigma in [*kinds, ("drift", DRIFT, _DRIFT)]
    ]


def _nothing_or(
    kind: str, columns: Indices, sigma: float, chance: float, accepted: bool
) -> Hypothesis:
    narrow, wide = (np.full(len(columns), each) for each in (HELD_SIGMA, sigma))
    return Hypothesis(kind, columns, narrow, wide, chance, accepted)
