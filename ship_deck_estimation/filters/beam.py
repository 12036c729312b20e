"""Judges what the lidar's beam rests on: the deck, or something in its way."""

import math
from dataclasses import dataclass, replace
from enum import Enum, auto

_GATE_SIGMAS = 4.5
# A gate wider than this could let cargo pass for the deck.
_TIGHT_GATE_M = 0.35
# Two readings lie on different surfaces when they differ by more than this, plus the fastest heave.
_JUMP_M = 0.2
_MAX_SPEED_M_S = 4.0
_SILENCE_S = 0.5
# The deck heaves while it is hidden, so the jump back need only undo half of the jump away.
_RETURN_SHARE = 0.5
# The beam may start on the load. For a while, any surface that stays farther away is the deck.
_PROBATION_S = 5.0
_FARTHER_S = 0.25
_REPORTED_AFTER_S = 0.05


class Verdict(Enum):
    """What to do with a reading."""

    ACCEPT = auto()
    REJECT = auto()
    NEW_LEVEL = auto()
    START_OVER = auto()


@dataclass(frozen=True)
class Beam:
    """The last reading, as a height; since when its surface has been seen; and the last good one."""

    t: float
    height_m: float
    surface_t: float
    accepted_t: float
    level_t: float
    """When the level was taken on trust, with nothing to check it against."""
    jumps_m: float = 0.0
    """The sum of the jumps since the last accepted reading."""

    @classmethod
    def first(cls, t: float, height_m: float) -> "Beam":
        """The beam on a level that is taken on trust."""
        return cls(t, height_m, t, t, t)

    @property
    def blocked(self) -> bool:
        """Whether readings come, but have not been of the deck for longer than a spike lasts."""
        return self.t - self.accepted_t > _REPORTED_AFTER_S

    def judge(
        self, t: float, height_m: float, innovation: float, sigma: float, new_level_s: float
    ) -> tuple[Verdict, "Beam"]:
        """The verdict on a reading that is `innovation` farther than predicted, and the beam after it."""
        dt, change = t - self.t, height_m - self.height_m
        jumped = abs(change) > _JUMP_M + _MAX_SPEED_M_S * dt
        silent = dt > _SILENCE_S
        jumps = 0.0 if silent else self.jumps_m + jumped * change
        surface_t = t if jumped or silent else self.surface_t

        gate = _GATE_SIGMAS * sigma
        tight = gate < _TIGHT_GATE_M
        # However vague the prediction has grown, a beam that jumped onto something is still on it.
        come_back = abs(jumps) <= _RETURN_SHARE * abs(self.jumps_m)
        if abs(innovation) < gate and (tight or come_back):
            return Verdict.ACCEPT, Beam(t, height_m, surface_t, t, self.level_t if tight else t)

        rested_s = t - max(surface_t, self.accepted_t)
        if (
            innovation > gate
            and self.accepted_t - self.level_t < _PROBATION_S
            and rested_s > _FARTHER_S
        ):
            return Verdict.START_OVER, Beam.first(t, height_m)
        beam = Beam(t, height_m, surface_t, self.accepted_t, self.level_t, jumps)
        if rested_s > new_level_s:
            return Verdict.NEW_LEVEL, replace(beam, accepted_t=t, level_t=-math.inf, jumps_m=0.0)
        return Verdict.REJECT, beam
