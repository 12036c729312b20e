import numpy as np
import pytest

from ship_deck_estimation.io.streams import StreamClock

START_NS = 1_750_000_000 * 10**9


@pytest.mark.parametrize("drift", [-1e-4, 1e-4])
def test_stamps_follow_the_cameras_clock_and_not_the_networks_jitter(drift):
    t, clock = np.arange(0, 300, 0.04), StreamClock()
    arrivals = np.maximum(t + np.random.default_rng(0).exponential(0.02, len(t)), 0.5)
    arrivals = np.maximum.accumulate(np.where((t > 100) & (t < 101), 101, arrivals))
    stamps = [
        clock.stamp_ns(round(1e9 * (77 + own * (1 + drift))), START_NS + round(1e9 * arrival))
        for own, arrival in zip(t, arrivals, strict=True)
    ]
    assert not any(stamps[:30])
    np.testing.assert_allclose((np.array(stamps[50:]) - START_NS) / 1e9, t[50:], atol=0.005)


def test_a_stream_that_falls_behind_is_opened_anew():
    clock = StreamClock()
    clock.stamp_ns(0, START_NS)
    with pytest.raises(TimeoutError, match="fell behind"):
        clock.stamp_ns(10**9, START_NS + 4 * 10**9)
