"""Each model's Jacobian against finite differences, at a state taken from a running filter."""

import numpy as np
import pytest

from ship_deck_estimation.evaluation.trials import estimates, tracker_for
from ship_deck_estimation.fusion import layout
from ship_deck_estimation.fusion.measurements.beam import mean_range
from ship_deck_estimation.fusion.measurements.lines import line_yaws
from ship_deck_estimation.fusion.measurements.patches import patch_measurement
from ship_deck_estimation.geometry import so3
from ship_deck_estimation.simulation.deck import DeckSimulation
from ship_deck_estimation.simulation.scenario import preset

pytestmark = pytest.mark.slow
STEP = 1e-5


@pytest.fixture(scope="module")
def running():
    scenario = preset("installed", 2, duration_s=6, landmarks=True, sea=2, imu_hz=50)
    simulation = DeckSimulation(scenario)
    tracker = tracker_for(simulation)
    list(estimates(tracker, simulation, simulation.arrivals(), rate_hz=1))
    stage = tracker.filter
    image = next(each for each in list(stage._images)[-5::-1] if len(each.lines))
    state = stage._timeline.at(image.t)
    assert state.deck.aligned
    assert state.motion.fused.all()
    return stage._steps, state, image


def moved(state, index, step):
    state = state.copy()
    state.correct(step * np.eye(1, len(state.x), index)[0])
    return state


def differences(function, state, indices):
    pairs = [[function(moved(state, k, step)) for step in (STEP, -STEP)] for k in indices]
    return np.column_stack([(after - before) / (2 * STEP) for after, before in pairs])


def assert_alike(analytic, numeric, indices, share):
    """Column by column, to a share of the column's largest entry."""
    off = np.abs(analytic - numeric).max(axis=0) / (np.abs(numeric).max(axis=0) + 1e-4)
    assert not {k: round(float(e), 3) for k, e in zip(indices, off, strict=True) if e > share}


def test_the_prediction(running):
    steps, state, _ = running
    state = state.copy()
    state.P[:], state.signatures[:] = 0.0, 0.0
    state.P[layout.VESSEL_IMU, layout.VESSEL_IMU] = 1.0

    def ahead(each):
        each.scale = state.scale
        steps._advance(each, state.t + 0.2)
        return each

    end = ahead(state.copy())

    def error(each):
        each = ahead(each)
        return np.r_[so3.log(each.R @ end.R.T), each.x[3 : layout.DYNAMIC]]

    # The Jacobian takes the smoothed signals, lest noise bias it. For the gains that is all it is.
    indices = np.r_[:9, layout.UP : layout.VESSEL_OFFSET, layout.GYRO_BIAS : layout.GYRO_GAIN]
    indices = np.r_[indices, layout.SCALE : layout.SPOT].tolist()
    probe = state.copy()
    probe.signatures = np.eye(len(state.x))
    transition = ahead(probe).signatures[: layout.DYNAMIC, indices]
    rows = [*range(9), *range(layout.UP, layout.IMU_VELOCITY), layout.VESSEL_OFFSET]
    assert_alike(transition[rows], differences(error, state, indices)[rows], indices, 0.2)


def test_the_patches(running):
    _, state, image = running
    slots, seen = np.nonzero(state.patches["id"][:, None] == image.ids)

    def measurement(each):
        return patch_measurement(each, image, slots[:12], seen[:12], np.zeros(6))

    own = layout.CORE + 3 * slots[0]
    indices = [*range(6), *range(layout.CAMERA_OFFSET, layout.SCALE), *range(own, own + 3)]
    numeric = -differences(lambda each: measurement(each).innovation, state, indices)
    assert_alike(measurement(state).H[:, indices], numeric, indices, 0.05)


def test_the_lines(running):
    _, state, image = running
    indices = [*range(3), *range(layout.FOCAL, layout.SCALE), *range(layout.DECK, layout.LEVEL)]
    _, yaws, H, _ = line_yaws(state, image)
    numeric = differences(lambda each: np.sin(line_yaws(each, image)[1] - yaws), state, indices)
    assert_alike(H[:, indices], numeric, indices, 0.03)


def test_the_beam(running):
    steps, state, _ = running

    def block(each):
        each.motion = each.motion._replace(twist=each.motion.twist.copy())
        steps._advance(each, state.t + 0.1)
        return mean_range(each, steps.ranges.rows, steps.mounts.lidar.pose, 0.02)

    indices = [*range(6), layout.BEAM, layout.BEAM + 1, layout.LIDAR_ZERO, layout.LIDAR_GAIN]
    indices += range(layout.SCALE, layout.SURFACE_HEIGHT)
    numeric = differences(lambda each: np.array([block(each).height]), state, indices)
    analytic = block(state.copy()).row[None, indices]
    assert analytic == pytest.approx(numeric, rel=0.03, abs=0.01)
