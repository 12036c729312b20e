"""Two ships in one sea: the vessel whose deck is watched, and the one that carries the crane."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline, PchipInterpolator

from ship_deck_estimation.errors import InputError
from ship_deck_estimation.geometry import se3, so3
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.io.tables.motion_files import read_motion
from ship_deck_estimation.simulation.lift import Drift, Lift
from ship_deck_estimation.simulation.scenario import Scenario

GRAVITY_M_S2 = 9.81

# RMS of surge, sway, heave (m) and of roll, pitch, yaw (rad) in a sea of 1: from the waves, and
# from the slow excursions that a ship's station keeping allows.
_WAVE_MOTION = np.array([0.15, 0.2, 0.4, *np.radians([1.8, 0.8, 0.5])])
_SLOW_MOTION = np.array([0.2, 0.2, 0.0, *np.radians([0.1, 0.02, 0.6])])
_SLOW_PERIOD_S = 90.0
_COMPONENTS = 12
_SLEW_PERIOD_S = 37.0
_LOG_STEP_S = 0.02
_HULL_BAND_HZ = 0.5  # Above this, a log holds only its own rounding.
# A central difference over this step is right to 1e-6 m/s², a ten-thousandth of the noise.
_STEP_S = 1e-3


def pose(position: ArrayLike, roll_pitch_yaw: ArrayLike = (0.0, 0.0, 0.0)) -> Array:
    """(..., 4, 4) from (..., 3) metres and (..., 3) radians."""
    return se3.from_parts(so3.from_roll_pitch_yaw(roll_pitch_yaw), np.asarray(position, float))


@dataclass(frozen=True)
class Oscillation:
    """Several channels, each a sum of sinusoids. The arrays are (channels, components)."""

    amplitudes: Array
    frequencies: Array
    phases: Array

    @classmethod
    def draw(cls, rng: np.random.Generator, rms: Array, period_s: Array | float) -> "Oscillation":
        """Channels of this RMS, with a band of ±20% about their periods."""
        shape = (len(rms), _COMPONENTS)
        frequencies = 2 * np.pi / np.reshape(period_s, (-1, 1)) * rng.lognormal(0, 0.2, shape)
        amplitudes = rms[:, None] * np.sqrt(2 / _COMPONENTS)
        return cls(amplitudes, frequencies, rng.uniform(0, 2 * np.pi, shape))

    def __call__(self, t: Array) -> Array:
        """(..., channels) at the times (...)."""
        angles = self.frequencies * t[..., None, None] + self.phases
        return (self.amplitudes * np.sin(angles)).sum(axis=-1)


class _Ship:
    """A hull that moves in six degrees about its centre of motion, with a steady heel and trim."""

    def __init__(self, rng: np.random.Generator, sea: float, log: str = "") -> None:
        self._logged = _logged_motion(Path(log)) if log else None
        periods_s = rng.uniform(7.5, 10.5) * np.array([1, 1, 1, rng.uniform(1, 1.3), 0.85, 1])
        self._waves = Oscillation.draw(rng, sea * _WAVE_MOTION, periods_s)
        self._slow = Oscillation.draw(rng, sea * _SLOW_MOTION, _SLOW_PERIOD_S)
        self._heel_and_trim = min(sea, 1) * np.radians([0, 0, 0, *rng.normal(0, [0.7, 0.3]), 0])

    def __call__(self, t: Array) -> Array:
        motion = self._waves(t) + self._slow(t) + self._heel_and_trim
        if self._logged:
            motion[..., [3, 4, 2]] = self._logged(t)
        return pose(motion[..., :3], motion[..., 3:])


def _logged_motion(path: Path) -> Callable[[Array], Array]:
    """A log's roll, pitch and heave, smoothed, and played forwards and backwards in turn."""
    t, motion = read_motion(path)
    whole = np.isfinite(motion).all(axis=1)
    if whole.sum() < 2:
        raise InputError(f"{path} lacks roll, pitch or heave: give a log that has all three.")
    t = t[whole] - t[whole][0]
    even = PchipInterpolator(t, motion[whole])(np.arange(0, t[-1], _LOG_STEP_S))
    there_and_back = np.vstack([even, even[::-1]])
    count = len(there_and_back)
    passed = 1 / (1 + (np.fft.rfftfreq(count, _LOG_STEP_S) / _HULL_BAND_HZ) ** 8)
    smooth = np.fft.irfft(passed[:, None] * np.fft.rfft(there_and_back, axis=0), axis=0)
    closed = np.vstack([smooth, smooth[0]])
    return CubicSpline(_LOG_STEP_S * np.arange(count + 1), closed, bc_type="periodic")


class Seaway:
    """Poses (..., 4, 4) at any times (...), in a level world whose origin is the deck's at rest.

    At rest the crane tip's x axis has the scenario's heading, and the camera looks at the origin.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._vessel = _Ship(scenario.random("vessel"), scenario.sea, scenario.motion_log)
        self._crane_ship = _Ship(scenario.random("crane ship"), scenario.sea * scenario.crane_sea)
        self._slew_phase = scenario.random("slew").uniform(0, 2 * np.pi)
        self._vibration_hz = scenario.random("vibration").uniform(2, 4)
        self._drift = Drift(scenario)
        self.lift = Lift(scenario, self._drift) if scenario.lift else None
        self._T_aim_facing = pose((0, 0, 0), (0, 0, np.radians(scenario.heading_deg)))
        self._T_deck_centre = pose((8.0, 0.0, -3.0))
        self._T_tip_centre = pose((-12.0, 5.0, -12.0))
        self._T_tip_pivot = pose((-2.0, 0.0, 0.0))

    def deck(self, t: Array) -> Array:
        """`T_world_deck`."""
        drifted = self._formation(t) @ _translation(self._drift(t))
        return drifted @ _about(self._T_deck_centre, self._vessel(t))

    def crane_tip(self, t: Array) -> Array:
        """`T_world_tip`."""
        swing = np.sin(2 * np.pi * t / _SLEW_PERIOD_S + self._slew_phase)
        slewed = _about(self._T_tip_pivot, _rotation(np.radians(self._scenario.slew_deg) * swing))
        rocked = _about(self._T_tip_centre, self._crane_ship(t))
        return self._formation(t) @ self._commanded(t) @ rocked @ slewed @ self._vibration(t)

    def over_deck(self, T_tip_sensor: Array, t: Array) -> Array:
        """`T_deck_sensor` of a sensor on the crane tip."""
        return se3.inverse(self.deck(t)) @ (self.crane_tip(t) @ T_tip_sensor)

    def height(self, t: Array) -> Array:
        """(...): the crane tip's height above the deck, were there no waves."""
        return self.lift.height(t) if self.lift else np.full_like(t, self._scenario.height_m, float)

    def _commanded(self, t: Array) -> Array:
        """`T_formation_tip`, were there no waves."""
        back = (-np.tan(np.radians(self._scenario.tilt_deg)), 0, 1)
        T_aim_tip = self._T_aim_facing @ _translation(np.multiply.outer(self.height(t), back))
        if not self.lift:
            return T_aim_tip
        return _translation(self.lift.aim(t)) @ _rotation(self.lift.slew(t)) @ T_aim_tip

    def _vibration(self, t: Array) -> Array:
        scenario = self._scenario
        amplitude = np.radians(scenario.vibration_deg) * scenario.sea * scenario.crane_sea
        return _rotation(amplitude * np.sin(2 * np.pi * self._vibration_hz * t), axis=1)

    def _formation(self, t: Array) -> Array:
        twist = (0, 0, np.radians(self._scenario.turn_deg_s), self._scenario.speed_m_s, 0, 0)
        return se3.exp(np.multiply.outer(t, twist))


def inertial_readings(
    T_world_body: Callable[[Array], Array], T_body_imu: Array, t: Array
) -> tuple[Array, Array]:
    """What a perfect IMU on the body reads at the times (N,): rate and specific force, (N, 3)."""
    before, now, after = (T_world_body(t + step) @ T_body_imu for step in (-_STEP_S, 0, _STEP_S))
    rate = so3.log(so3.inverse(before[:, :3, :3]) @ after[:, :3, :3]) / (2 * _STEP_S)
    acceleration = (before - 2 * now + after)[:, :3, 3] / _STEP_S**2
    acceleration[:, 2] += GRAVITY_M_S2
    return rate, se3.rotate(so3.inverse(now[:, :3, :3]), acceleration)


def _rotation(angle: Array, axis: int = 2) -> Array:
    return se3.from_parts(so3.exp(np.multiply.outer(angle, np.eye(3)[axis])), np.zeros(3))


def _translation(position: Array) -> Array:
    return se3.from_parts(np.eye(3), position)


def _about(T_body_centre: Array, motion: Array) -> Array:
    return T_body_centre @ motion @ se3.inverse(T_body_centre)
