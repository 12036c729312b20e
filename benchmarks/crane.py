"""The tracker on a crane: a sea trial against an MRU, and a load that follows the landing spot.

The camera gives the simulator's synthetic landmarks, not rendered images.
"""

import tempfile
from collections import deque
from pathlib import Path

import numpy as np

from benchmarks.harness import in_parallel, print_table
from ship_deck_estimation.controller.predictor import PredictorSettings, SpotPredictor, level_axes
from ship_deck_estimation.evaluation.sea_trial import CHANNELS, SETTLING_S, compare
from ship_deck_estimation.evaluation.trials import estimates, tracker_for
from ship_deck_estimation.geometry import se3
from ship_deck_estimation.io.tables.deck_csv import HEADER, format_row, read_deck_csv
from ship_deck_estimation.io.tables.motion_files import read_motion
from ship_deck_estimation.simulation.deck import DeckSimulation
from ship_deck_estimation.simulation.mru_log import mru_log
from ship_deck_estimation.simulation.scenario import preset

SEEDS = range(20)
RATE_HZ, DELAY_S, GAIN = 50, 0.2, 1.0
HOOK_M = (0.3, -0.2, 0.1)
SEAS = {"installed": {"duration_s": 70.0}, "rough": {"duration_s": 60.0, "no_images_s": ()}}


def tracked(name, seed, **changes):
    """The simulation, and at each tick the deck and the filter's estimate."""
    simulation = DeckSimulation(preset(name, seed, landmarks=True, **changes))
    tracker = tracker_for(simulation)
    rows = estimates(tracker, simulation, simulation.arrivals(), RATE_HZ)
    return simulation, [(deck, tracker.filter_estimate(deck.t)) for deck in rows]


def sea_trial(rows, logged):
    """Through the files, against the MRU of the simulation `logged`."""
    with tempfile.TemporaryDirectory() as folder:
        deck, log = Path(folder, "deck.csv"), Path(folder, "mru.log")
        deck.write_text(HEADER + "".join(format_row(round(1e9 * d.t), d) for d, _ in rows))
        log.write_text("".join(mru_log(logged, epoch_s=10.0)))
        t, motion = read_motion(log)
        return compare(read_deck_csv(deck), t - 10.0, motion)


def true_spot(simulation, t, spot):
    """(N, 3): a place on the deck from the hook, in the world's axes."""
    T_world_camera = simulation.seaway.crane_tip(t) @ simulation.rig.T_tip_camera
    return (simulation.seaway.deck(t) @ (*spot, 1) - T_world_camera @ (*HOOK_M, 1))[:, :3]


def closed_loop(simulation, rows):
    """A winch and a tip that take speed commands, DELAY_S late, make a load follow the spot.

    Returns the shares of the vertical and of the sideways motion that are left, the steady offset,
    the share of the time with an output, and the largest error over its protection level.
    """
    t = np.array([deck.t for deck, _ in rows])
    R_world_camera = (simulation.seaway.crane_tip(t) @ simulation.rig.T_tip_camera)[:, :3, :3]
    predictor = SpotPredictor(PredictorSettings(HOOK_M, DELAY_S))
    on_the_way, load, commanded = deque([np.zeros(3)] * round(DELAY_S * RATE_HZ)), 0.0, 0.0
    loads, outputs = [], {}
    for i, (deck, known) in enumerate(rows):
        speed = np.zeros(3)
        if motion := predictor.update(deck.t, known):
            R_level_world = level_axes(R_world_camera[i, 2]) @ R_world_camera[i].T
            position, velocity, acceleration = motion.values @ R_level_world
            speed = velocity + acceleration / (2 * RATE_HZ) + GAIN * (position - commanded)
            if not outputs:  # The operator has brought the load there.
                load = commanded = position
                speed = velocity
            outputs[i] = motion, R_level_world, known.spot.position
        loads.append(load + np.zeros(3))
        commanded = commanded + speed / RATE_HZ
        on_the_way.append(speed)
        load = load + on_the_way.popleft() / RATE_HZ

    settled = [i for i in outputs if t[i] > SETTLING_S]
    number = np.bincount([outputs[i][0].spot for i in settled]).argmax()
    ticks = [i for i in settled if outputs[i][0].spot == number]
    motions, axes, places = zip(*(outputs[i] for i in ticks), strict=True)
    cameras = se3.inverse(simulation.truth(t[ticks]).T_camera_deck)[:, :3, 3]
    spot = np.median(cameras - places, axis=0) * (1, 1, 0)
    wanted = true_spot(simulation, t[ticks], spot)
    left = np.array(loads)[ticks] - wanted
    ahead = se3.rotate(np.array(axes), true_spot(simulation, t[ticks] + DELAY_S, spot))
    over = np.abs([m.values[0] for m in motions] - ahead) / [m.protection_m for m in motions]
    return (
        left[:, 2].std() / wanted[:, 2].std(),
        np.sqrt(left[:, :2].var(axis=0).sum() / wanted[:, :2].var(axis=0).sum()),
        np.linalg.norm(left.mean(axis=0)),
        len(ticks) / np.count_nonzero(t > SETTLING_S),
        over.max(),
    )


def spread(values, form):
    return f"{np.median(values):{form}} / {np.max(values):{form}}"


def sea_trials(simulation, rows):
    """The errors against the ship's own log; whether that passes, and another sea's is refused."""
    another = preset("installed", simulation.scenario.seed + 100, duration_s=70.0)
    own, other = sea_trial(rows, simulation), sea_trial(rows, DeckSimulation(another))
    clock_ms = 1e3 * abs(own.time_offset_s - simulation.scenario.mru_offset_s)
    errors = [own.differences(channel)[0] for channel in CHANNELS]
    return clock_ms, *errors, not own.failures, not other.matched


def print_sea_trials(results):
    clock_ms, *errors, passed, refused = np.transpose(results)
    cells = [spread(clock_ms, ".0f"), *(spread(each, ".3f") for each in errors)]
    header = "Clock (ms)", "Roll (°)", "Pitch (°)", "Heave (m)", "Heave rate (m/s)", "Passed"
    print_table(
        f"Sea trials of 70 s, `installed`: median / worst of {len(results)}",
        (*header, "Another sea's log refused"),
        [[*cells, int(passed.sum()), int(refused.sum())]],
    )


def print_closed_loops(seas):
    rows = []
    for name, results in seas.items():
        vertical, sideways, offset, shares, over = np.transpose(results)
        cells = spread(vertical, ".1%"), spread(sideways, ".1%"), spread(offset, ".2f")
        rows.append([f"`{name}`", len(shares), *cells, f"{shares.min():.0%}", f"{over.max():.2f}"])
    header = "Sea", "Seeds", "Vertical left", "Sideways left", "Steady offset (m)"
    header += "Least availability", "Worst error / protection level"
    print_table(f"The closed loop with {DELAY_S} s of delay: median / worst", header, rows)


def figures(run):
    name, seed = run
    simulation, rows = tracked(name, seed, **SEAS[name])
    return closed_loop(simulation, rows), name == "installed" and sea_trials(simulation, rows)


def main():
    results = {name: in_parallel(figures, [(name, seed) for seed in SEEDS]) for name in SEAS}
    print_sea_trials([trial for _, trial in results["installed"]])
    print_closed_loops({name: [loop for loop, _ in each] for name, each in results.items()})


if __name__ == "__main__":
    main()
