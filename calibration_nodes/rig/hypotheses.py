"""What may be wrong with a rig's description: each is a choice between narrow and wide priors.

Estimating a parameter needlessly costs some accuracy, and holding one at a wrong value costs much
more. So the evidence chooses each prior's width (a spike and slab prior: Mitchell and Beauchamp,
JASA 83, 1988), and the chance that this choice is wrong goes into the sigmas. Each prior starts at
its widest, because holding a fault at zero also biases the evidence for it.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import softmax

from calibration_nodes.hand_eye.problem import GRID_SCALE_ERROR
from calibration_nodes.odometry.first_lens import UNKNOWN_LENS
from calibration_nodes.rig import faults
from calibration_nodes.rig.optics import PER_OPTIC, READOUT
from ship_deck_estimation.cameras.camera import Camera
from ship_deck_estimation.cameras.lens_parameters import surrounds_centre, usual_radial_terms
from ship_deck_estimation.geometry.arrays import Array, Indices
from ship_deck_estimation.geometry.trajectory import Trajectory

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
# Most odometry has true metres, but a speed log, a wheel or a stereo baseline is some percent off.
_SCALE_RMS, _CHANCE_OF_SCALE = 0.015, 0.15
_CHANCE_OF_FAULT = 0.02  # of the navigation or a clock
# Each fault's parameters, and the chance of each sigma that they may have, in SI and radians. The
# remaining chance is that there is no such fault.
_PRIORS: dict[str, tuple[slice, dict[float, float]]] = {
    "tilt": (faults.TILT, {math.radians(1.5): _CHANCE_OF_FAULT}),
    # A UTM zone's grid convergence reaches 3°.
    "heading": (faults.HEADING, {math.radians(1.5): _CHANCE_OF_FAULT}),
    "attitude lag": (faults.ATTITUDE_LAG, {0.1: _CHANCE_OF_FAULT}),
    # A bad crystal, or a video's nominal frame rate.
    "drift": (faults.DRIFT, {3e-4: _CHANCE_OF_FAULT}),
    "imu drift": (faults.IMU_DRIFT, {3e-4: _CHANCE_OF_FAULT}),
    # Calibrated in the factory, or not at all.
    "gyro gains": (faults.GYRO_GAINS, {2e-3: 0.5, 0.015: 0.3}),
    "force gains": (faults.FORCE_GAINS, {2e-3: 0.5, 0.015: 0.3}),
    "force delay": (faults.FORCE_DELAY, {2e-3: 0.3}),  # from two low passes of unequal width
    # The accelerometer's axes are on one chip, or on a chip each.
    "force places": (faults.FORCE_PLACES, {0.003: 0.4, 0.008: 0.4}),
}
_READOUT_PRIOR_S = {0.03: 0.3}  # likewise, of a rolling shutter


@dataclass(frozen=True)
class Hypothesis:
    """A choice among priors of several widths, for one group of parameters.

    Attributes:
        kind: `lens`, `shutter`, or one of the `faults`. Two more only widen the sigmas: a `centre`
            that the image cannot show, and a `shape` beyond the lens's model.
        columns: (j,) among the parameters that follow the mounts'.
        levels: (l, j) the sigmas that they may have, from held to widest.
        chances: (l,) of each level, before the data.
        level: The index of the level that the adjustment uses.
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

    def posterior(self, estimate: Array, response: Array, noise: Array) -> tuple[Array, Array]:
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

    def prior(self) -> tuple[Array, Array]:
        """As `posterior`, before any data."""
        return self.chances, self.levels[:, None] ** 2 * np.eye(len(self.columns))


def optics_hypotheses(index: int, camera: Camera, calibrated: bool) -> list[Hypothesis]:
    """For one camera."""
    columns, levels, chances = PER_OPTIC * index + np.arange(READOUT), _LENSES, _LENS_CHANCES
    if not calibrated:
        levels, chances = np.array([_LENSES[0], UNKNOWN_LENS]), np.array([0.0, 1.0])
    centre = np.isin(np.arange(READOUT), (2, 3)) & (not surrounds_centre(camera))
    shape = np.arange(READOUT) >= READOUT - 3 + usual_radial_terms(camera)
    parts = ("lens", ~centre & ~shape, len(levels) - 1), ("centre", centre, 0), ("shape", shape, 0)
    shutter = _spike_and_slab("shutter", columns[:1] + READOUT, _READOUT_PRIOR_S)
    return [
        *(
            Hypothesis(kind, columns[part], levels[:, part], chances, level, index)
            for kind, part, level in parts
            if part.any()
        ),
        replace(shutter, camera=index),
    ]


def fault_hypothesis(cameras: int, kind: str, chance: float | None = None) -> Hypothesis:
    """For one of `_PRIORS`. A fault that is already suspected has a higher `chance`."""
    part, prior = _PRIORS[kind]
    prior = dict.fromkeys(prior, chance) if chance else prior
    return _spike_and_slab(kind, PER_OPTIC * cameras + np.r_[part], prior)


def scale_rms(odometry: Trajectory | None) -> float:
    """The scale error to expect of this odometry. Fixes and degrees of latitude have none."""
    if odometry is None or odometry.attitude == "none" or odometry.geodetic:
        return 0.0
    return GRID_SCALE_ERROR if odometry.georeferenced else _SCALE_RMS


def scale_hypothesis(cameras: int, rms: float, testable: bool) -> Hypothesis:
    """Images have no scale. Unless an accelerometer can test it, it only widens the sigmas."""
    columns = PER_OPTIC * cameras + np.r_[faults.SCALE]
    wrong = _spike_and_slab("scale", columns, {rms / math.sqrt(_CHANCE_OF_SCALE): _CHANCE_OF_SCALE})
    return replace(wrong, level=int(testable))


def _spike_and_slab(kind: str, columns: Indices, prior: Mapping[float, float]) -> Hypothesis:
    levels = np.outer([HELD_SIGMA, *prior], np.ones(len(columns)))
    chances = np.array([1 - sum(prior.values()), *prior.values()])
    return Hypothesis(kind, columns, levels, chances, len(prior))
