"""The tracker's estimates of a simulation, against its truth."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ship_deck_estimation.estimates import DeckEstimate
from ship_deck_estimation.evaluation.scoring import Errors
from ship_deck_estimation.geometry import se3, so3
from ship_deck_estimation.geometry.arrays import Array, Indices, Mask
from ship_deck_estimation.geometry.quarter_turns import QUARTER_TURNS
from ship_deck_estimation.simulation.deck import DeckSimulation
from ship_deck_estimation.simulation.deck_scene import BeamTarget
from ship_deck_estimation.tracker import DeckTracker

ROWS_PER_SECOND = 50

# A usable row is wrong beyond both 5 sigma and this, by the unit that ends the quantity's name.
_TOLERANCES = {"deg": 0.3, "m": 0.05, "s": 0.1}
_POSE = ("attitude_deg", "tilt_deg", "distance_m", "spot_m")
_ANCHORING_S = 15.0
_HANDOVER_S = 1.0


class TrueSpot(NamedTuple):
    """Where a landing spot truly lies: `place` (2,) in the deck frame, and on what `surface`.

    `off_m` is from the point that was asked for; or else from the beam's path until then.
    """

    number: int
    t: float
    place: Array
    surface: BeamTarget
    off_m: float


@dataclass(frozen=True)
class Score:
    """A trial in figures. `errors` and `usable_share` count from the settling time on.

    `wrong_s` is for the attitude, tilt, distance and spot together, and `wrong_by_s` for each of
    `Trial.errors`. `misleading_s` adds the rows beyond a protection level. All count the whole run.
    """

    usable_share: float
    first_usable_s: float
    wrong_s: float
    misleading_s: float
    wrong_by_s: dict[str, float]
    errors: dict[str, Errors]
    spots: list[TrueSpot]
    messages: dict[str, tuple[float, float]]

    def __str__(self) -> str:
        usable = f"usable {self.usable_share:.1%}, first at {self.first_usable_s:.1f} s"
        lines = [
            f"{usable}, wrong for {self.wrong_s:.2f} s, misleading for {self.misleading_s:.2f} s"
        ]
        lines += [
            f"{name}: RMS {each.rms:.3f} at sigma {each.rms_sigma:.3f}, worst {each.worst:.3f}, "
            f"{each.beyond_three_sigma:.1%} beyond 3 sigma, wrong for {self.wrong_by_s[name]:.2f} s"
            for name, each in self.errors.items()
        ]
        lines += [
            f"spot {each.number} at {each.t:.1f} s: on {each.surface.name}, {each.off_m:.2f} m off"
            for each in self.spots
        ]
        lines += [f"{a:.1f} to {b:.1f} s: {text}" for text, (a, b) in self.messages.items()]
        return "\n".join(lines)


@dataclass(frozen=True)
class Trial:
    """The estimates that have an attitude, and the first and last time of each message.

    `chosen` holds each accepted spot request's time, and the true point (3,) in the deck frame.
    """

    simulation: DeckSimulation
    tracker: DeckTracker
    estimates: list[DeckEstimate]
    chosen: list[tuple[float, Array]]
    messages: dict[str, tuple[float, float]]
    rate_hz: float = ROWS_PER_SECOND

    def score(self, settling_s: float = 12.0) -> Score:
        """Quantities that no usable row has are left out."""
        usable = self.usable(settling_s)
        rows = self.rate_hz * (self.simulation.scenario.duration_s - settling_s)
        known = {name: each[usable].known for name, each in self.errors.items()}
        return Score(
            usable_share=min(usable.sum() / max(rows - 1, 1), 1.0),
            first_usable_s=self.t[self.usable()].min(initial=math.inf),
            wrong_s=self.wrong(of=_POSE).sum() / self.rate_hz,
            misleading_s=self.misleading().sum() / self.rate_hz,
            wrong_by_s={name: self.wrong(of=[name]).sum() / self.rate_hz for name in known},
            errors={name: each for name, each in known.items() if len(each.error)},
            spots=self._spots[0],
            messages=self.messages,
        )

    def usable(self, start_s: float = 0.0, end_s: float = np.inf) -> Mask:
        """The estimates of a stretch of time that are tracking or coasting."""
        usable = np.array([estimate.state.usable for estimate in self.estimates], bool)
        return usable & (start_s <= self.t) & (self.t < end_s)

    def wrong(
        self, start_s: float = 0.0, of: Iterable[str] = ("attitude_deg", "distance_m")
    ) -> Mask:
        """The usable estimates that are beyond 5 sigma, and beyond 5 cm, 0.3° or 0.1 m/s too."""
        far = np.zeros(len(self.t), bool)
        for name in of:
            each, tolerance = self.errors[name], _TOLERANCES[name.rpartition("_")[2]]
            far |= np.abs(each.error) > np.maximum(5 * each.sigma, tolerance)
        return self.usable(start_s) & far

    def misleading(self, start_s: float = 0.0) -> Mask:
        """The usable estimates whose pose is wrong, or beyond one of its protection levels."""
        far = self.wrong(start_s, of=_POSE)
        for each in self.errors.values():
            if each.protection is not None:
                far |= np.abs(each.error) > each.protection
        return self.usable(start_s) & far

    def at(self, t: float) -> DeckEstimate:
        """The estimate nearest to a time."""
        return self.estimates[np.abs(self.t - t).argmin()]

    def along_deck(self, simulation: DeckSimulation, anchoring: Mask) -> Errors:
        """Those of x and y, minus their median in the `anchoring` rows; NaN without a spot."""
        errors = self._places - np.nanmedian(self._places[anchoring], axis=0)
        return Errors(np.linalg.norm(errors, axis=1), self._column("spot.sigma_xy_m"))

    @cached_property
    def t(self) -> Array:
        """(N,)."""
        return self._column("t")

    @cached_property
    def turns(self) -> Indices:
        """(N,) by how many quarter turns each attitude is off the bow."""
        return so3.angle(self._attitude_errors[:, None] @ QUARTER_TURNS).argmin(axis=1)

    @property
    def attitude_deg(self) -> Errors:
        """Up to quarter turns, unless the bow is claimed to be known."""
        return self.errors["attitude_deg"]

    @property
    def distance_m(self) -> Errors:
        """To the deck under the spot, or to the surface that was chosen."""
        return self.errors["distance_m"]

    @cached_property
    def errors(self) -> dict[str, Errors]:
        """For every estimate, by quantity; NaN where it is not given."""
        column, truth = self._column, self.simulation.truth(self.t)
        miss = so3.log(self._attitude_errors @ self._allowed_turns)
        normals = column("attitude.R_camera_deck", 3, 3)[:, :, 2]
        tilt = np.arccos(np.clip((normals * truth.R_camera_deck[:, :, 2]).sum(axis=1), -1, 1))
        sigma = column("attitude.sigma")
        yaw_variance = np.einsum(
            "ni,nij,nj->n", normals, column("attitude.covariance", 3, 3), normals
        )
        angles = {
            "attitude_deg": (np.linalg.norm(miss, axis=1), sigma, column("attitude.protection")),
            "tilt_deg": (tilt, np.sqrt(np.maximum(sigma**2 - yaw_variance, 0))),
            "yaw_deg": (miss[:, 2], np.sqrt(yaw_variance)),
            "roll_deg": (column("roll") - truth.roll, column("sigma_roll")),
            "pitch_deg": (column("pitch") - truth.pitch, column("sigma_pitch")),
        }
        targets = self._spots[1]
        distance = column("distance.distance_m") - truth.distance_m + targets[:, 2]
        closing = (truth.distance_m - self.simulation.truth(self.t + 1e-5).distance_m) / 1e-5
        return {name: Errors(*np.degrees(each)) for name, each in angles.items()} | {
            "distance_m": Errors(
                distance, column("distance.sigma_m"), column("distance.protection_m")
            ),
            "spot_m": Errors(
                np.linalg.norm(self._places - targets[:, :2], axis=1),
                column("spot.sigma_xy_m"),
                column("spot.protection_xy_m"),
            ),
            "speed_m_s": Errors(
                column("distance.closing_speed_m_s") - closing, column("distance.sigma_speed_m_s")
            ),
        }

    def _column(self, path: str, *shape: int) -> Array:
        """An attribute (N, *shape) of the estimates, or of one of their parts; NaN without it."""
        part, _, name = path.rpartition(".")
        owners = [getattr(each, part) for each in self.estimates] if part else self.estimates
        missing = np.full(shape, np.nan)
        values = [getattr(each, name) if each else missing for each in owners]
        return np.array(values, float).reshape(-1, *shape)

    @cached_property
    def _attitude_errors(self) -> Array:
        R = self._column("attitude.R_camera_deck", 3, 3)
        return so3.inverse(R) @ self.simulation.truth(self.t).R_camera_deck

    @cached_property
    def _allowed_turns(self) -> Array:
        return QUARTER_TURNS[self.turns * (self._column("attitude.bow_known") == 0)]

    @cached_property
    def _places(self) -> Array:
        """(N, 2): where each estimate puts the spot, in the true deck frame."""
        truth = self.simulation.truth(self.t)
        from_spot = se3.rotate(self._allowed_turns, self._column("spot.position", 3))
        return np.column_stack([truth.x_m, truth.y_m]) - from_spot[:, :2]

    @cached_property
    def _spots(self) -> tuple[list[TrueSpot], Array]:
        """The spots of usable rows, and the point (N, 3) that each estimate should start from."""
        scene, t, numbers = (
            self.simulation.scene,
            self.t,
            np.nan_to_num(self._column("spot.number")),
        )
        targets = np.full((len(t), 3), np.nan)
        for asked_t, point in self.chosen:
            # The chosen surface holds from then on; the place, until the tracker names a new spot.
            old = np.isin(numbers, numbers[t <= asked_t][-1:]) & (numbers > 0)
            after = t > asked_t + _HANDOVER_S * old
            targets[after] = np.nan, np.nan, point[2]
            targets[after & np.isin(numbers, numbers[after & (numbers > 0)][:1])] = point
        spots, sigmas = [], self._column("spot.sigma_xy_m")
        usable = self.usable() & np.isfinite(sigmas)
        for number in np.unique(numbers[usable]):
            own = numbers == number
            first_t = t[own & usable][0]
            early = own & usable & (t < first_t + _ANCHORING_S)
            place = np.median(
                self._places[early & (sigmas <= np.quantile(sigmas[early], 0.25))], axis=0
            )
            aims = targets[own][-1:, :2]
            if np.isnan(aims).any():
                aims = self.simulation.beam_end(np.arange(0, first_t + _HANDOVER_S, 0.05))[:, :2]
            surface = scene.cast(first_t, np.r_[place, 50.0], -np.eye(3)[2:], fixed=True)[1][0]
            off_m = np.fmin.reduce(np.linalg.norm(aims - place, axis=1))
            spots.append(TrueSpot(int(number), first_t, place, BeamTarget(surface), off_m))
            # A spot that nobody chose is right wherever it stays, if that is on the vessel.
            place = np.clip(place, -scene.half_size, scene.half_size)
            targets[own] = np.where(
                np.isnan(targets[own]), (*place, scene.deck_z(place[1])), targets[own]
            )
        targets[:, 2] = np.nan_to_num(targets[:, 2])
        return spots, targets
