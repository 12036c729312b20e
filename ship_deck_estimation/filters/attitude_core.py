"""One hypothesis of the deck's attitude: an error-state filter on SO(3), for any gain."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ship_deck_estimation.arrays import Array
from ship_deck_estimation.estimates import Sighting
from ship_deck_estimation.estimation.history import History
from ship_deck_estimation.filters import attitude_model as model
from ship_deck_estimation.filters.attitude_gains import AttitudeSettings, fixed_gain, kalman_gain
from ship_deck_estimation.geometry import so3

QUARTER_TURNS = np.rint(so3.exp(np.outer(np.arange(4), [0, 0, np.pi / 2])))

# Squared Mahalanobis distances in three dimensions. Chance passes the gate once in 700,000; beyond
# the second, a sighting is of something else, and says nothing about the gyros.
_GATE = 30.0
_UNRELATED = 1000.0
# The process noise is steered towards these mean distances. Without a gyro the aim is lower, for
# a swell's acceleration is no white noise, and carries further than one image shows.
_DISTANCE_WITH_GYROS, _DISTANCE_WITHOUT = 3.0, 1.0
_ADAPTATION_RATE = 0.04
_MIN_AGITATION, _MAX_AGITATION = 0.05, 100.0
# Up to the first factor the gyros fit; beyond the second, the images alone do better.
_MILD_DISTRUST, _MAX_DISTRUST = 8.0, 2000.0
_FORGIVING = 0.1
_RESTLESS_S = 2.0
_INITIAL_RATE_SIGMA = math.radians(10.0)
_SEEN_COVARIANCE_RATE = 0.1


@dataclass(frozen=True)
class AttitudeBelief:
    """The arrays of `attitude_model` at a time, and how well the sightings have fitted so far."""

    t: float
    R: Array
    x: Array
    P: Array
    shares: Array
    seen_t: float
    seen_covariance: Array
    cost: float = 0.0
    """The negative log-likelihood of all sightings."""
    distrust: float = 1.0
    """The factor on the gyros' variance."""
    disowned: bool = False
    """Whether the gyros fitted so badly that they are no longer used."""
    agitation: float = 1.0
    """The factor on the variance of the sea's acceleration, learnt while a gyro is silent."""

    @property
    def both_gyros(self) -> bool:
        """Whether both are heard."""
        return bool(self.shares[0, 3] and self.shares[1, 3])

    @property
    def fits(self) -> bool:
        """Whether the gyros that are heard agree with the images."""
        return self.distrust < _MILD_DISTRUST and not self.disowned

    @property
    def rate(self) -> Array:
        """(3,): the deck's angular rate relative to the camera."""
        return self.shares[0, :3] + self.shares[1, :3] + self.x[model.UNMEASURED :]


class AttitudeCore:
    """The steps of a `Timeline` of attitudes, and the gyros' rates that drive them."""

    def __init__(self, settings: AttitudeSettings) -> None:
        self.settings = settings
        self.crane_rates, self.deck_rates = History(3), History(3)

    def begin(self, sighting: Sighting, R: Array, disowned: bool) -> AttitudeBelief:
        """The belief from a first sighting, whose quarter turn is taken to be that of R."""
        bias = math.radians(self.settings.gyro_bias_deg_s)
        P = np.diag(np.repeat([0.0, bias, bias, _INITIAL_RATE_SIGMA], 3) ** 2)
        P[:3, :3] = sighting.covariance
        t, x, shares = sighting.t, np.zeros(model.SIZE), np.zeros((2, 4))
        return AttitudeBelief(t, R, x, P, shares, t, sighting.covariance, disowned=disowned)

    def advance(self, belief: AttitudeBelief, t: float) -> AttitudeBelief:
        """The belief at a later time."""
        gyro_noise = math.radians(self.settings.gyro_noise_deg_s)
        # What a wrong mount or delay adds to a gyro swings with the waves, like a restless bias.
        restlessness = gyro_noise * (math.sqrt(belief.distrust) - 1) / _RESTLESS_S
        noise = (
            gyro_noise * math.sqrt(belief.distrust),
            math.radians(self.settings.bias_walk_deg_s) + restlessness,
            math.radians(self.settings.sea_acceleration_deg_s2) * math.sqrt(belief.agitation),
        )
        rates = self.crane_rates.rows, self.deck_rates.rows
        if belief.disowned:
            rates = rates[0][:0], rates[1][:0]
        R, x, P, shares = model.propagate(
            belief.R, belief.x, belief.P, belief.shares, *rates, belief.t, t, noise
        )
        return replace(belief, t=t, R=R, x=x, P=P, shares=shares)

    def correct(self, belief: AttitudeBelief, sighting: Sighting) -> AttitudeBelief:
        """The belief after a sighting of its own time; one that fails the gate moves nothing."""
        innovation = so3.log(turns_by_nearness(sighting.R_camera_deck, belief.R)[0] @ belief.R.T)
        S = belief.P[:3, :3] + sighting.covariance
        distance = float(innovation @ np.linalg.solve(S, innovation))
        cost = belief.cost + (min(distance, _GATE) + math.log(np.linalg.det(S))) / 2
        belief = replace(belief if distance > _UNRELATED else _adapted(belief, distance), cost=cost)
        if distance > _GATE:
            return belief

        if self.settings.gains == "fixed":
            gain = fixed_gain(self.settings, belief.R, belief.t - belief.seen_t, belief.both_gyros)
        else:
            gain = kalman_gain(belief.P, S)
        step = gain @ innovation
        R = so3.exp(step[:3]) @ belief.R
        step[:3] = 0.0
        # Joseph's form holds for any gain, so the fixed gains get an honest covariance too.
        kept = np.eye(model.SIZE)
        kept[:, :3] -= gain
        P = kept @ belief.P @ kept.T + gain @ sighting.covariance @ gain.T
        seen = belief.seen_covariance
        seen = seen + _SEEN_COVARIANCE_RATE * (sighting.covariance - seen)
        R = 1.5 * R - 0.5 * R @ R.T @ R  # removes the rounding errors of many products
        return replace(
            belief, R=R, x=belief.x + step, P=(P + P.T) / 2, seen_t=belief.t, seen_covariance=seen
        )


def _adapted(belief: AttitudeBelief, distance: float) -> AttitudeBelief:
    """Widen the process noise where sightings keep surprising, and narrow it again where not."""
    distance = min(distance, _GATE)
    if belief.both_gyros:
        surprise = distance - _DISTANCE_WITH_GYROS
        # Trust comes back slowly, for such errors vanish twice in each wave.
        rate = _ADAPTATION_RATE * (
            1.0 if surprise > 0 or belief.distrust < _MILD_DISTRUST else _FORGIVING
        )
        distrust = belief.distrust * math.exp(rate * surprise)
        if distrust > _MAX_DISTRUST:
            return replace(belief, distrust=1.0, disowned=True)
        return replace(belief, distrust=max(distrust, 1.0), agitation=1.0)
    agitation = belief.agitation * math.exp(2 * _ADAPTATION_RATE * (distance - _DISTANCE_WITHOUT))
    return replace(belief, agitation=min(max(agitation, _MIN_AGITATION), _MAX_AGITATION))


def turns_by_nearness(R: Array, reference: Array) -> Array:
    """(4, 3, 3): the quarter turns of R about its z axis, the nearest to `reference` first."""
    turned = R @ QUARTER_TURNS
    return turned[np.argsort(-(turned * reference).sum(axis=(1, 2)), kind="stable")]
