"""How the deck's attitude moves between images: by the difference of two gyros.

With R = R_camera_deck, dR/dt = [R ω_deck − ω_crane + w]× R (Holen et al. 2021, eqs. 27 and 28).
Each gyro has a bias of its own. `w` stands in for a gyro that is silent, and is zero otherwise.
The error state is the turn `e` of `estimates`, the two biases, and `w`.
"""

import math

import numpy as np

from ship_deck_estimation.arrays import Array
from ship_deck_estimation.compiled import compiled
from ship_deck_estimation.estimation.history import mean_over, noise_density
from ship_deck_estimation.geometry.small_matrices import (
    apply,
    congruence,
    dot,
    exp,
    identity,
    product,
)

TURN, CRANE_BIAS, DECK_BIAS, UNMEASURED, SIZE = 0, 3, 6, 9, 12
"""Where each part starts in the state."""

_STEP_S = 0.01
_MAX_STEPS = 200
# How wrong a silent gyro's last reading may be as a guess of its rate (rad/s).
_HANDOVER_SIGMA = math.radians(0.5)
# A gyro's errors of scale and alignment, as noise density per rad/s of rate (√s).
_SCALE_NOISE = 0.002


@compiled
def propagate(
    R: Array,
    x: Array,
    P: Array,
    shares: Array,
    crane_rates: Array,
    deck_rates: Array,
    start: float,
    end: float,
    noise: tuple[float, float, float],
) -> tuple[Array, Array, Array, Array]:
    """Advance the rotation, state (12,), covariance and `shares`, and return them anew.

    `shares` (2, 4) holds, for the crane's gyro and the deck's, its part of the relative rate and
    whether it is heard. `noise` is the densities of the gyros' noise and of their biases' walk, and
    the sea's angular acceleration.
    """
    gyro_noise, bias_walk, acceleration = noise
    x, P, shares = x.copy(), P.copy(), shares.copy()
    steps = min(max(math.ceil((end - start) / _STEP_S - 1e-6), 1), _MAX_STEPS)
    dt = (end - start) / steps
    rates = np.zeros((2, 3))
    shown = noise_density(crane_rates, start, 0), noise_density(deck_rates, start, 0)
    for step in range(steps):
        F = identity(SIZE)
        turn_noise = 0.0
        for gyro in range(2):
            rate, bias = rates[gyro], DECK_BIAS if gyro else CRANE_BIAS
            rows = deck_rates if gyro else crane_rates
            age = mean_over(rows, start + step * dt, start + (step + 1) * dt, rate)
            heard = age < math.inf
            for i in range(3):
                rate[i] = rate[i] - x[bias + i] if heard else 0.0
            _hand_over(x, P, shares[gyro], apply(R, rate) if gyro else rate, gyro, heard)
            if heard:
                turn_noise += max(gyro_noise**2, shown[gyro]) + _SCALE_NOISE**2 * dot(rate, rate)
                turn_noise += acceleration**2 * age**3
                for i in range(3):
                    for j in range(3):
                        F[TURN + i, bias + j] = -dt * R[i, j] if gyro else dt * (i == j)

        complete = shares[0, 3] + shares[1, 3] == 2
        crane_turn = exp(rates[0], -dt)
        for i in range(3):
            if complete:
                x[UNMEASURED + i] = F[UNMEASURED + i, UNMEASURED + i] = 0.0
            else:
                F[TURN + i, UNMEASURED + i] = dt
            for j in range(3):
                F[TURN + i, TURN + j] = crane_turn[i, j]
        R = product(product(exp(x[UNMEASURED:], dt), crane_turn), product(R, exp(rates[1], dt)))
        P = congruence(F, P)
        for i in range(3):
            P[TURN + i, TURN + i] += turn_noise * dt
            P[CRANE_BIAS + i, CRANE_BIAS + i] += bias_walk**2 * dt
            P[DECK_BIAS + i, DECK_BIAS + i] += bias_walk**2 * dt
            if not complete:
                # A swell's acceleration keeps its sign for about a second.
                P[UNMEASURED + i, UNMEASURED + i] += acceleration**2 * dt
    return R, x, P, shares


@compiled
def _hand_over(x: Array, P: Array, share: Array, rate: Array, gyro: int, heard: bool) -> None:
    """Keep the relative rate continuous when a gyro falls silent or returns."""
    for i in range(3):
        part = rate[i] if gyro else -rate[i]
        if heard != (share[3] == 1):
            x[UNMEASURED + i] += share[i] - part
            P[UNMEASURED + i, UNMEASURED + i] += _HANDOVER_SIGMA**2
        share[i] = part
    share[3] = 1.0 if heard else 0.0
