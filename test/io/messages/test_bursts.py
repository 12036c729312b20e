import numpy as np
import pytest

from ship_deck_estimation.io.messages.bursts import Bursts


def restamped(stamps):
    return np.array(list(map(Bursts().time, stamps.tolist())))


@pytest.mark.parametrize(
    ("period", "burst", "spacing"),
    [(0.01, 0.07, 5e-5), (0.01, 0.02, 0.0), (0.005, 0.016, 1e-4), (0.0025, 0.1, 1e-5)],
)
@pytest.mark.parametrize("outage", [0, 1])
def test_bursts_come_out_evenly_spaced_and_in_order(period, burst, spacing, outage):
    for seed in range(20):
        rng = np.random.default_rng(seed)
        t = np.arange(rng.uniform(0, period), 8, period)
        t = t[(t < 3) | (t > 3 + outage)]
        number = np.ceil(t / burst).astype(int)
        delays = rng.exponential(3e-4, number.max() + 1)
        arrivals = number * burst + delays[number] + spacing * (t % burst) / period
        found = restamped(arrivals)
        settled = (t > 1) & ((t < 3) | (t > 3 + 2 * outage))
        assert np.std((found - t)[settled]) < 1e-3
        assert 0 <= np.mean((found - t)[settled]) < period + 1e-3
        assert (found <= arrivals).all()
        assert (np.diff(found[settled]) > 0).all()


def test_true_stamps_stay_as_they_are_through_jitter_losses_and_outages():
    for seed in range(20):
        rng = np.random.default_rng(seed)
        t = np.arange(0, 10, 0.01) + rng.uniform(0, 0.006, 1000)
        t = t[(rng.random(1000) > 0.2) & (t % 1.0 > 0.2) & (np.abs(t - 5) > 1)]
        np.testing.assert_array_equal(restamped(t), t)
