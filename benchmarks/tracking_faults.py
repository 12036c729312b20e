"""Random sensor faults in rendered installations: how long they mislead, and who is blamed."""

import argparse
import math
from collections import defaultdict
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from benchmarks.harness import print_table
from ship_deck_estimation.estimates import State
from ship_deck_estimation.evaluation.trial_score import ROWS_PER_SECOND
from ship_deck_estimation.evaluation.trials import record, track
from ship_deck_estimation.integrity.faults import NAMES
from ship_deck_estimation.simulation.faults import random_faults
from ship_deck_estimation.simulation.scenario import preset

DURATION_S = 50.0
FAULTS_PER_RECORDING = 40
PAIR_EVERY = 5
MISLEADING_S, RECOVERY_S = 0.5, 10.0
HEADER = (
    "Runs",
    f"Misleading for over {MISLEADING_S} s",
    "Longest",
    "Alerted",
    "Time to alert: median (worst)",
    f"Tracking within {RECOVERY_S:.0f} s of the end",
    "A healthy sensor blamed",
)


class Outcome(NamedTuple):
    """`alert_s` is infinite without an alert. `back_s` is NaN where a fault stays."""

    faults: list
    misleading_s: float
    alert_s: float
    back_s: float
    wrongly_blamed: bool


@lru_cache(maxsize=1)
def healthy(seed):
    recording = record(preset("installed", seed, duration_s=DURATION_S))
    return recording, track(recording)


def undisturbed(trial):
    """The times of the rows that are tracking, with no sensor excluded."""
    return {
        each.t for each in trial.estimates if each.state is State.TRACKING and not each.excluded
    }


def outcome(seed):
    """Alerts and blame are what the same recording does not show without the faults."""
    recording, sound = healthy(seed // FAULTS_PER_RECORDING)
    faults = random_faults(seed, DURATION_S, 1 + (seed % PAIR_EVERY == PAIR_EVERY - 1))
    start_s, end_s = faults[0].start_s, max(each.end_s for each in faults)
    trial = track(recording, faults=faults)
    misleading = trial.misleading()
    alerts = [t for t in undisturbed(sound) - undisturbed(trial) if t >= start_s]
    tracking = np.array([each.state is State.TRACKING for each in trial.estimates], bool)
    back = trial.t[tracking & ~misleading & (trial.t > end_s)]
    innocent = NAMES.keys() - {sensor for each in faults for sensor in each.sensors}
    blame = tuple(f"The {NAMES[sensor]}" for sensor in innocent)
    return Outcome(
        faults,
        misleading.sum() / ROWS_PER_SECOND,
        min(alerts, default=math.inf) - start_s,
        back.min(initial=math.inf) - end_s if end_s < math.inf else math.nan,
        any(text.startswith(blame) for text in trial.messages.keys() - sound.messages.keys()),
    )


def row(label, outcomes):
    misleading_s, alert_s, back_s, blamed = np.array([each[1:] for each in outcomes]).T
    alerts = alert_s[np.isfinite(alert_s)]
    return (
        label,
        len(outcomes),
        np.sum(misleading_s > MISLEADING_S),
        f"{misleading_s.max():.1f} s",
        len(alerts),
        f"{np.median(alerts):.1f} s ({alerts.max():.1f})" if len(alerts) else "",
        f"{np.sum(back_s <= RECOVERY_S)} of {np.sum(~np.isnan(back_s))}",
        int(blamed.sum()),
    )


def print_tables(outcomes):
    groupings = {
        "Kind": lambda fault: f"`{fault.kind}`",
        "Sensor": lambda fault: NAMES[fault.sensors[0]] if len(fault.sensors) == 1 else "several",
    }
    for name, label in groupings.items():
        groups = defaultdict(list)
        for each in outcomes:
            groups[label(each.faults[0]) if len(each.faults) == 1 else "two faults"].append(each)
        rows = [row(*group) for group in [*sorted(groups.items()), ("all", outcomes)]]
        print_table(f"Random faults (rendered), by {name.lower()}", (name, *HEADER), rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--faults", type=int, default=200, help="how many runs, from seed 0 on")
    print_tables([outcome(seed) for seed in range(parser.parse_args().faults)])


if __name__ == "__main__":
    main()
