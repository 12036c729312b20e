"""Puts protection levels on an estimate, and withholds it beyond the alert limits."""

import math
from dataclasses import replace

import numpy as np

from ship_deck_estimation.config.ekf_settings import IntegritySettings
from ship_deck_estimation.estimates import FilterEstimate, State
from ship_deck_estimation.integrity.monitor import FAULT_FREE_SIGMAS, Margin


def protected(
    known: FilterEstimate,
    margins: tuple[Margin, Margin, Margin],
    limits: IntegritySettings,
    withheld: State | None,
) -> FilterEstimate:
    """The estimate with its protection levels, and in the state `withheld` if that is given.

    The sigmas of attitude, distance and spot are widened to a fifth of their protection levels, so
    that they also cover an undetected fault. Those of speeds, roll and pitch are not.
    """
    attitude, distance, spot = known.attitude, known.distance, known.spot
    if attitude is None:
        return known
    level = margins[0].protection(attitude.sigma**2)
    widening = np.ones(12)
    widening[3:6] = level / FAULT_FREE_SIGMAS / attitude.sigma
    state = State.LOST if level > math.radians(limits.alert_limit_deg) else attitude.state
    covariance = attitude.covariance * widening[3] ** 2
    attitude = replace(attitude, covariance=covariance, protection=level, state=withheld or state)
    if distance is None:
        return replace(known, attitude=attitude)

    level = margins[1].protection(distance.sigma_m**2)
    widening[2] = level / FAULT_FREE_SIGMAS / distance.sigma_m
    beyond = level > limits.alert_limit_m
    if spot:
        level_xy = margins[2].protection(spot.sigma_xy_m**2)
        widening[:2] = level_xy / FAULT_FREE_SIGMAS / spot.sigma_xy_m
        beyond |= level_xy > limits.alert_limit_xy_m
        covariance = spot.covariance * np.outer(widening, widening)
        spot = replace(spot, covariance=covariance, protection_xy_m=level_xy)
    state = withheld or (State.LOST if beyond else distance.state)
    distance = replace(distance, sigma_m=level / FAULT_FREE_SIGMAS, protection_m=level, state=state)
    return replace(known, attitude=attitude, distance=distance, spot=spot)
