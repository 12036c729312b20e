"""The landing spot's own heave in the world, as a motion reference unit on it would give it.

The crane's accelerometer gives the crane tip's vertical motion, and the tracker gives the spot's
depth below the tip. The integral of an accelerometer drifts, and a crane hoists. But the spot stays
at sea level, so a Kalman filter takes tip less depth as a measurement of a band of waves.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.linalg import matrix_power
from numpy.polynomial.polynomial import polyval

from ship_deck_estimation.estimates import FilterEstimate, WorldHeave
from ship_deck_estimation.estimation.history import LATE_S, History, mean_over, roughness
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.position.heave import Depth, deck_up, spot_depth
from ship_deck_estimation.samples import GRAVITY_M_S2, ImuSample

# The states: the tip's height over the spot's mean level, its speed, the accelerometer's bias, and
# two equal band passes in series, whose output is the heave.
_HEIGHT, _SPEED, _BIAS, _HEAVE = 0, 1, 2, 6
_WAVES = slice(3, 7)
# The waves have periods of about 6 to 15 s. Their height is learnt, from this first guess.
_FREQUENCY, _BANDWIDTH = 0.65, 0.55
_HEAVE_RMS_M, _LEAST_RMS_M, _FIRST_MEMORY_S, _MEMORY_S = 0.7, 0.1, 2.0, 60.0
_FIRST_SIGMAS = 100.0, 2.0, 0.3
_LEAST_FORCE_NOISE, _BIAS_WALK = 0.003, 5e-4
# The depth's error from one update to the next.
_DEPTH_NOISE_M = 0.02
# Heave is withheld while its speed is uncertain: helideck monitors need 0.1 m/s RMS (CAP 437).
_MAX_SPEED_SIGMA_M_S = 0.07

_DYNAMICS = np.zeros((7, 7))
_DYNAMICS[_HEIGHT, _SPEED], _DYNAMICS[_SPEED, _BIAS] = 1.0, -1.0
_DYNAMICS[_WAVES, _WAVES] = np.kron(np.eye(2), [[0.0, _FREQUENCY], [-_FREQUENCY, -_BANDWIDTH]])
_DYNAMICS[_HEAVE, _HEAVE - 2] = _BANDWIDTH
_TRANSITION_SERIES = np.array([matrix_power(_DYNAMICS, k) / math.factorial(k) for k in range(5)])
_MEASURED = np.eye(7)[_HEIGHT] - np.eye(7)[_HEAVE]


@dataclass
class _State:
    t: float
    x: Array
    P: Array
    spot: int = 0
    mean_square: float = _HEAVE_RMS_M**2
    memory_s: float = _FIRST_MEMORY_S


class WorldHeaveFilter:
    """The crane's IMU goes in, in the camera's axes, and the deck several times a second."""

    def __init__(self, imu_position: Array) -> None:
        self._imu_position = imu_position
        self._forces = History(3)
        self._state: _State | None = None

    def add_crane_imu(self, sample: ImuSample) -> None:
        """Take a sample of the IMU beside the camera."""
        self._forces.add(sample.t, sample.force)

    def update(self, t: float, known: FilterEstimate) -> None:
        """Go on to this time. Without the vertical or the accelerometer, it starts over."""
        up, state = self._up(known), self._state
        tip = self._tip(t, up)
        if state is None or tip is None or up is None:
            sigmas = [*_FIRST_SIGMAS, *[_HEAVE_RMS_M] * 4]
            self._state = _State(t, np.zeros(7), np.diag(np.square(sigmas)))
            return
        if t > state.t:
            self._predict(state, t, tip)
        if depth := self._depth(known, up):
            self._correct(state, depth)

    def estimate(self, t: float, known: FilterEstimate) -> WorldHeave | None:
        """The heave at a time near the last update's, once it has settled."""
        up, state = self._up(known), self._state
        if up is None or state is None or state.P[_SPEED, _SPEED] > _MAX_SPEED_SIGMA_M_S**2:
            return None
        tip, depth = self._tip(t, up), self._depth(known, up)
        if tip is None or depth is None or known.distance is None or depth.place != state.spot:
            return None
        return WorldHeave(
            tip[_HEIGHT] - depth.depth_m,
            tip[_SPEED] + depth.closing_speed_m_s,
            math.sqrt(state.P[_HEIGHT, _HEIGHT] + depth.sigma_m**2),
            math.sqrt(state.P[_SPEED, _SPEED] + known.distance.sigma_speed_m_s**2),
        )

    def _up(self, known: FilterEstimate) -> Array | None:
        """(3,): in the camera's axes."""
        attitude = known.attitude
        if attitude is None or "crane_imu" in known.excluded:
            return None
        up = deck_up(attitude, known.tilt)
        return None if up is None else attitude.R_camera_deck @ up

    def _depth(self, known: FilterEstimate, up: Array) -> Depth | None:
        """Of the spot below the IMU."""
        attitude, distance = known.attitude, known.distance
        if not (attitude and distance and attitude.state.usable and distance.state.usable):
            return None
        depth = spot_depth(attitude, known.spot, known.tilt)
        return depth and depth._replace(depth_m=depth.depth_m + float(up @ self._imu_position))

    def _tip(self, t: float, up: Array | None) -> tuple[float, float] | None:
        """Its height and speed at a time, by the accelerometer since the last update."""
        state, force = self._state, np.zeros(3)
        if state is None or up is None or abs(t - state.t) > LATE_S:
            return None
        if mean_over(self._forces.rows, min(state.t, t), max(state.t, t), force) == math.inf:
            return None
        height, speed, bias = state.x[:3].tolist()
        dt, acceleration = t - state.t, float(up @ force) - GRAVITY_M_S2 - bias
        return height + speed * dt + acceleration * dt**2 / 2, speed + acceleration * dt

    def _predict(self, state: _State, t: float, tip: tuple[float, float]) -> None:
        dt = t - state.t
        F = polyval(dt, _TRANSITION_SERIES)
        force_density = max(roughness(self._forces.rows, t, 0)[0], _LEAST_FORCE_NOISE**2)
        state.memory_s = min(state.memory_s + dt, _MEMORY_S)
        state.mean_square += dt / state.memory_s * (state.x[_HEAVE] ** 2 - state.mean_square)
        wave_density = 4 * _BANDWIDTH * max(state.mean_square, _LEAST_RMS_M**2)
        noise = np.diag([0, force_density, _BIAS_WALK**2, 0, wave_density, 0, 0]) * dt / 2
        state.t, state.x, state.P = t, F @ state.x, F @ (state.P + noise) @ F.T + noise
        state.x[:2] = tip

    def _correct(self, state: _State, depth: Depth) -> None:
        if depth.place != state.spot:  # Another spot has another level, and other waves.
            state.spot, state.x[_HEIGHT] = depth.place, depth.depth_m
            state.P += np.diag(np.square([_FIRST_SIGMAS[0], 0, 0, *[_HEAVE_RMS_M] * 4]))
        shared = state.P @ _MEASURED
        gain = shared / (_MEASURED @ shared + _DEPTH_NOISE_M**2)
        state.x += gain * (depth.depth_m - _MEASURED @ state.x)
        state.P -= np.outer(gain, shared)
