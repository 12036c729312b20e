"""The log of the vessel's own motion reference unit, for a sea trial."""

from collections.abc import Iterator

import numpy as np

from ship_deck_estimation.geometry import se3, so3
from ship_deck_estimation.geometry.vectors import unit
from ship_deck_estimation.mru.sentences import MruReading, psxn
from ship_deck_estimation.simulation.deck import DeckSimulation

_RATE_HZ, _ANGLE_NOISE_DEG = 20.0, 0.01


def mru_log(simulation: DeckSimulation, epoch_s: float = 0.0) -> Iterator[str]:
    """Stamped `$PSXN` lines. The MRU is askew, and off the deck's origin, in random directions."""
    scenario = simulation.scenario
    rng = scenario.random("mru")
    axis, direction = unit(rng.normal(size=(2, 3)) * (1, 1, 0))
    R_deck_mru = so3.exp(np.radians(scenario.mru_askew_deg) * axis)
    t = np.arange(0, scenario.duration_s, 1 / _RATE_HZ)
    T = simulation.seaway.deck(t) @ se3.from_parts(R_deck_mru, scenario.mru_lever_m * direction)
    angles = so3.to_roll_pitch_yaw(T[:, :3, :3])[:, :2]
    angles += rng.normal(0, np.radians(_ANGLE_NOISE_DEG), angles.shape)
    rows = np.column_stack([t - scenario.mru_offset_s, angles, T[:, 2, 3] - T[:, 2, 3].mean()])
    for stamp, roll, pitch, heave_m in rows.tolist():
        for sentence in psxn(MruReading(roll, pitch, heave_m)).splitlines():
            yield f"{epoch_s + stamp:.3f} {sentence}\n"
