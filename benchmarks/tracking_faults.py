"""Random sensor faults in rendered installations: how long they mislead, and who is blamed."""

import argparse
import copy
import math
from collections import defaultdict
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from benchmarks.harness import RATE_HZ, in_parallel, print_table
from ship_deck_estimation.estimates import State
from ship_deck_estimation.evaluation.trials import Recording, follow, record, track, tracker_for
from ship_deck_estimation.integrity.faults import NAMES
from ship_deck_estimation.simulation.deck import DeckSimulation
from ship_deck_estimation.simulation.faults import random_faults, with_faults
from ship_deck_estimation.simulation.scenario import preset

# A fault begins with the recording, or else within the second time and after the third.
DURATION_S, SPAN_S, SHARED_S = 46.0, 36.0, 12.0
FAULTS_PER_RECORDING = 50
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
    """A recording; its trial; and the trial of its first seconds, which the faults go on from."""
    recording = record(preset("installed", seed, duration_s=DURATION_S))
    first = track(part(recording, 0, SHARED_S), rate_hz=RATE_HZ)
    return recording, track(recording, rate_hz=RATE_HZ), first


def part(recording, start_s, end_s):
    return Recording(recording.scenario, [a for a in recording.packed if start_s <= a.t < end_s])


def faulty(recording, first, faults, end_s):
    simulation, shared_s = DeckSimulation(recording.scenario), SHARED_S * (faults[0].start_s > 0)
    tracker = copy.deepcopy(first.tracker) if shared_s else tracker_for(simulation)
    arrivals = with_faults(part(recording, shared_s, end_s), faults)
    trial = follow(tracker, simulation, arrivals, rate_hz=RATE_HZ)
    rows = [*first.estimates * bool(shared_s), *(e for e in trial.estimates if e.t >= shared_s)]
    return replace(trial, estimates=rows)


def undisturbed(trial):
    """The times of the rows that are tracking, with no sensor excluded."""
    return {
        each.t for each in trial.estimates if each.state is State.TRACKING and not each.excluded
    }


def outcome(seed):
    """Alerts and blame are what the same recording does not show without the faults."""
    recording, sound, first = healthy(seed // FAULTS_PER_RECORDING)
    faults = random_faults(seed, SPAN_S, 1 + (seed % PAIR_EVERY == PAIR_EVERY - 1))
    start_s, end_s = faults[0].start_s, max(each.end_s for each in faults)
    # A fault that stays is watched for as long as one that passes.
    last_s = max(each.end_s if each.end_s < math.inf else each.start_s + 4 for each in faults)
    last_s = max(last_s + RECOVERY_S + 0.2, SHARED_S + 8)
    trial = faulty(recording, first, faults, last_s)
    misleading = trial.misleading()
    alerts = [t for t in undisturbed(sound) - undisturbed(trial) if start_s <= t < last_s - 0.2]
    tracking = np.array([each.state is State.TRACKING for each in trial.estimates], bool)
    back = trial.t[tracking & ~misleading & (trial.t > end_s)]
    innocent = NAMES.keys() - {sensor for each in faults for sensor in each.sensors}
    blame = tuple(f"The {NAMES[sensor]}" for sensor in innocent)
    return Outcome(
        faults,
        misleading.sum() / RATE_HZ,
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
    print_tables(in_parallel(outcome, range(parser.parse_args().faults), FAULTS_PER_RECORDING))


if __name__ == "__main__":
    main()
