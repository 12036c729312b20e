"""Judges what the lidar's beam rests on: the deck, or something in its way."""

import math
from dataclasses import dataclass

BUMP_M = 0.12
"""A lasting offset under this is the deck's own shape, or the filter's error, and no cargo."""

_GATE_SIGMAS = 4.5
# A gate wider than this could let cargo pass for the deck.
_TIGHT_GATE_M = 0.35
# Two readings lie on different surfaces when they differ by more than this, plus the fastest heave.
_JUMP_M = 0.2
_MAX_SPEED_M_S = 4.0
SILENCE_S = 0.5
# The deck heaves while it is hidden, so the jump back need only undo half of the jump away.
RETURN_SHARE = 0.5
# A slanting beam climbs the side of a box without any jump. The running mean of the innovations
# shows that long before one reading does; a deck's own unevenness stays under this much.
_DRIFT_RATE = 0.1
_DRIFT_SIGMAS = 3.5
_UNEVENNESS_M = 0.02
_NOISE_RATE = 0.01
_REPORTED_AFTER_S = 0.05


@dataclass(frozen=True)
class Beam:
    """The last reading, as a height; since when its surface has been seen; the last good one."""

    t: float
    height_m: float
    surface_t: float
    accepted_t: float
    level_t: float
    """When the level was taken on trust, with nothing to check it against."""
    jumps_m: float = 0.0
    """The sum of the jumps since the last accepted reading."""
    drift_m: float = 0.0
    """How much farther than predicted the readings have lately been."""
    straying: bool = False
    """Whether that is more than chance in readings that were accepted: the prediction is wrong."""
    innovation_m: float = 0.0
    noise: float = 0.0
    """The readings' variance, from the differences between neighbours on the deck."""

    @classmethod
    def first(cls, t: float, height_m: float) -> "Beam":
        """The beam on a level that is taken on trust."""
        return cls(t, height_m, t, t, t)

    @property
    def blocked(self) -> bool:
        """Whether readings come, but have not been of the deck for longer than a spike lasts."""
        return self.t - self.accepted_t > _REPORTED_AFTER_S

    @property
    def proven_s(self) -> float:
        """How long the level had been seen when the beam last lay on it."""
        return self.accepted_t - self.level_t

    @property
    def rested_s(self) -> float:
        """How long the beam has been on one surface that is not the deck."""
        return self.t - max(self.surface_t, self.accepted_t)

    def read(
        self,
        t: float,
        height_m: float,
        innovation: float,
        variances: tuple[float, float],
        witnessed: bool,
    ) -> "Beam":
        """The beam after a reading that is `innovation` farther than predicted.

        `variances` are the prediction's and the reading's. The prediction is `witnessed` while
        the images confirm it.
        """
        dt, change = t - self.t, height_m - self.height_m
        jumped = is_jump(change, dt)
        silent = dt > SILENCE_S
        jumps = 0.0 if silent else self.jumps_m + jumped * change
        surface_t = t
        if not (jumped or silent):
            near = abs(innovation) < BUMP_M
            surface_t = self.surface_t if near == (abs(self.innovation_m) < BUMP_M) else t

        gate = _GATE_SIGMAS * math.sqrt(sum(variances))
        tight = gate < _TIGHT_GATE_M
        # However vague the prediction has grown, a beam that jumped onto something is still on it.
        come_back = abs(jumps) <= RETURN_SHARE * abs(self.jumps_m)
        fits = abs(innovation) < gate and (tight or come_back)
        drift = 0.0 if jumps else math.copysign(gate, innovation)
        if fits:
            drift, jumps = self.drift_m + _DRIFT_RATE * (innovation - self.drift_m), 0.0
        drift_variance = variances[0] + variances[1] * _DRIFT_RATE / (2 - _DRIFT_RATE)
        limit = max(_DRIFT_SIGMAS * math.sqrt(drift_variance), _UNEVENNESS_M)
        # Once it has climbed, the beam must come most of the way down again.
        climbing = witnessed and drift < -limit * (0.5 if self.blocked else 1.0)

        accepted_t = t if fits and not climbing else self.accepted_t
        level_t = t if accepted_t == t and not tight else self.level_t
        straying = accepted_t == t and abs(drift) > limit
        noise = self.noise
        if accepted_t == t and self.accepted_t == self.t and not silent:
            noise += _NOISE_RATE * ((innovation - self.innovation_m) ** 2 / 2 - noise)
        return Beam(
            t, height_m, surface_t, accepted_t, level_t, jumps, drift, straying, innovation, noise
        )


def is_jump(change_m: float, dt: float) -> bool:
    """Whether two readings lie on different surfaces."""
    return abs(change_m) > _JUMP_M + _MAX_SPEED_M_S * dt
