"""What a filter without errors would know of a simulated deck, for the stages that follow it."""

import numpy as np

from ship_deck_estimation.estimates import (
    AttitudeEstimate,
    DistanceEstimate,
    FilterEstimate,
    SpotEstimate,
    State,
    Tilt,
)
from ship_deck_estimation.geometry import se3, so3

STEP_S = 1e-3


def perfect_estimates(simulation, t, spot=(0.0, 0.0, 0.0), number=1):
    """At times (N,), for a spot on the deck. The sigmas are 1 cm, 1 cm/s and about 0.06°."""
    before, now, after = (simulation.truth(t + step) for step in (-STEP_S, 0, STEP_S))
    places = [se3.inverse(each.T_camera_deck)[:, :3, 3] - spot for each in (before, now, after)]
    velocities = (places[2] - places[0]) / (2 * STEP_S)
    rates = so3.log(after.R_camera_deck @ so3.inverse(before.R_camera_deck)) / (2 * STEP_S)
    first, last = (simulation.seaway.deck(t + step)[:, :3, :3] for step in (-STEP_S, STEP_S))
    deck_rates = se3.rotate(now.R_camera_deck, so3.log(so3.inverse(first) @ last)) / (2 * STEP_S)
    small, covariance = 1e-6 * np.eye(3), np.diag(np.repeat([1e-4, 1e-6, 1e-4, 1e-6], 3))
    for i, time in enumerate(t.tolist()):
        R, place, velocity, state = (
            now.R_camera_deck[i],
            places[1][i],
            velocities[i],
            State.TRACKING,
        )
        yield FilterEstimate(
            AttitudeEstimate(time, R, small, rates[i], state, True, small, deck_rates[i], 0.01),
            DistanceEstimate(time, place[2], 0.01, -velocity[2], 0.01, state, False, 0.05),
            Tilt(time, now.roll[i], now.pitch[i], 1e-3),
            SpotEstimate(time, number, place, velocity, covariance, 0.08),
        )
