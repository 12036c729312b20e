import pytest

from ship_deck_estimation.io.messages.sensor_clock import SensorClock

START = 1_750_000_000 * 10**9
TICK = 10**7


def test_times_keep_their_nanoseconds():
    clock = SensorClock()
    assert clock.time("imu", START + 1, START) == pytest.approx(1e-9, abs=1e-15)
    assert clock.epoch.stamp_ns(1e-9) == START + 1


def test_one_wild_stamp_is_dropped_and_changes_nothing():
    clock = SensorClock()
    stamps = [START, START + 10**15, START + 2 * TICK, 5, START + 4 * TICK]
    times = [clock.time("imu", stamp, START + index * TICK) for index, stamp in enumerate(stamps)]
    assert times == [0.0, None, 0.02, None, 0.04]
    assert (clock.restarts, clock.problems()) == (0, [])


@pytest.mark.parametrize("jump_s", [-20, 500])
def test_a_loop_or_a_seek_restarts_once(jump_s):
    clock = SensorClock()
    for tick in range(200):
        for sensor in ("imu", "lidar"):
            arrival = START + tick * TICK
            t = clock.time(sensor, arrival + (tick >= 100) * jump_s * 10**9, arrival)
    assert clock.restarts == 1
    assert clock.epoch.stamp_ns(t) == arrival + jump_s * 10**9


def test_a_pause_and_a_silence_are_no_jumps():
    clock = SensorClock()
    clock.time("imu", START, START)
    assert clock.time("imu", START + TICK, START + 60 * 10**9) == 0.01
    assert clock.time("imu", START + 30 * 10**9, START + 90 * 10**9) == 30.0
    assert clock.restarts == 0
