import numpy as np

from ship_deck_estimation.nodes.backlog import Backlog

PERIOD_NS = 33_000_000


def worked_on(arrivals):
    """The frames' numbers that are taken, with so many arriving before each step."""
    backlog, taken, count = Backlog(0.4, 64), [], 0
    for arriving in arrivals:
        for _ in range(arriving):
            count += 1
            backlog.add(count * PERIOD_NS, count)
        taken.append(backlog.take())
    return backlog, taken


def test_one_slow_step_loses_no_frame():
    backlog, taken = worked_on([1, 5, 1, 0, 0, 0, 0, 1])
    assert taken == list(range(1, 9))
    assert not backlog.overloaded


def test_a_node_at_a_third_of_the_speed_takes_every_third_frame_and_the_newest():
    backlog, taken = worked_on([3] * 20)
    assert set(np.diff(taken[5:])) == {3}
    assert taken[-1] == 60
    assert backlog.overloaded
    assert backlog.dropped == 40


def test_a_long_stall_is_caught_up_in_steps_that_the_patches_can_follow():
    _, taken = worked_on([1, 30, 1, 1, 1])
    assert taken == [1, 13, 25, 33, 34]
