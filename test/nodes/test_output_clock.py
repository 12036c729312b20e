import pytest

from ship_deck_estimation.io.messages.sensor_clock import SensorClock
from ship_deck_estimation.nodes.output_clock import ArrivalClock, OutputClock

MS = 10**6


def test_a_correction_goes_out_at_once_and_a_tick_just_after_it_does_not():
    clock = OutputClock(rate_hz=100)
    clock.add_sample(5.0, 0)
    assert clock.next(1 * MS) == pytest.approx(5.001)
    assert clock.next(3 * MS, corrected=True) == pytest.approx(5.003)
    assert clock.next(5 * MS) is None
    assert clock.next(15 * MS) == pytest.approx(5.015)


def test_the_output_stops_soon_after_the_sensors():
    clock = OutputClock(rate_hz=100)
    for step in range(100):
        clock.add_sample(step / 100, 10 * step * MS)
    assert clock.next(1010 * MS) == pytest.approx(1.01)
    assert clock.next(1100 * MS) is None


@pytest.mark.parametrize(
    ("leap_s", "wait_s", "restarts"), [(2, 0, 0), (20, 20, 0), (20, 0, 1), (-2, 0, 1)]
)
def test_a_node_that_catches_up_or_pauses_is_no_jump_in_time(leap_s, wait_s, restarts):
    arrivals, clock = ArrivalClock(), SensorClock()
    for step in range(200):
        ns, after = 10**12 + 10 * step * MS, 1000 * MS * (step >= 100)
        stamp_ns = ns + leap_s * after
        clock.time("estimate", stamp_ns, arrivals.arrival_ns(stamp_ns, ns + wait_s * after))
    assert clock.restarts == restarts
