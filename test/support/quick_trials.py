"""Trials on synthetic landmarks, at rates that keep them short."""

from dataclasses import replace

from ship_deck_estimation.evaluation.trials import altered
from ship_deck_estimation.simulation.scenario import preset

ALWAYS = (0, 1000)
NO_IMUS = {"no_crane_imu_s": ALWAYS, "no_deck_imu_s": ALWAYS}


def quick(name, seed, duration_s, **changes):
    rates = {"landmarks": True, "image_hz": 10, "imu_hz": 50, "lidar_hz": 50}
    return preset(name, seed, duration_s=duration_s, **rates | changes)


def lengthened(metres):
    """Adds `metres(t)` to the lidar's readings."""
    return altered("lidar", lambda each: replace(each, range_m=each.range_m + metres(each.t)))


def usable_share(trial, start_s, end_s=None):
    """Of all the rows of a stretch of time, those that were never given too."""
    end_s = end_s or trial.simulation.scenario.duration_s - 0.1
    return trial.usable(start_s, end_s).sum() / (50 * (end_s - start_s))
