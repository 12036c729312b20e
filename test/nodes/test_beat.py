import pytest

from ship_deck_estimation.nodes.beat import Beat

MS = 10**6


def test_a_correction_goes_out_at_once_and_the_tick_on_its_heels_does_not():
    beat = Beat(rate_hz=100)
    beat.hear(5.0, 0)
    assert beat.next(1 * MS) == pytest.approx(5.001)
    assert beat.next(3 * MS, after_work=True) == pytest.approx(5.003)
    assert beat.next(5 * MS) is None
    assert beat.next(15 * MS) == pytest.approx(5.015)


def test_the_beat_stops_soon_after_the_sensors():
    beat = Beat(rate_hz=100)
    for step in range(100):
        beat.hear(step / 100, 10 * step * MS)
    assert beat.next(1010 * MS) == pytest.approx(1.01)
    assert beat.next(1100 * MS) is None
