import numpy as np
import pytest

from ship_deck_estimation.io.bags.reader import Bag
from ship_deck_estimation.io.messages.bursts import Bursts
from ship_deck_estimation.io.messages.conversion import stamp_ns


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
        settled = (t > 1.3) & ((t < 3) | (t > 3 + 2.3 * outage))
        assert np.std((found - t)[settled]) < 1e-3
        assert 0 <= np.mean((found - t)[settled]) < period + 1e-3
        assert (found <= arrivals).all()
        assert (np.diff(found[settled]) > 0).all()
        assert (np.diff(found) >= 0).all()


def test_true_stamps_stay_as_they_are_through_jitter_losses_and_outages():
    for seed in range(20):
        rng = np.random.default_rng(seed)
        t = np.arange(0, 10, 0.01) + rng.uniform(0, 0.006, 1000)
        t = t[(rng.random(1000) > 0.2) & (t % 1.0 > 0.2) & (np.abs(t - 5) > 1)]
        np.testing.assert_array_equal(restamped(t), t)


def test_bursts_with_no_steady_period_stay_as_they_are():
    for seed in range(20):
        rng = np.random.default_rng(seed)
        t = np.cumsum(np.where(rng.random(3000) < 0.25, rng.lognormal(-3.7, 1.2, 3000), 1e-4))
        assert np.mean(restamped(t) != t) < 0.01


def test_a_real_imu_that_loses_samples_between_its_bursts_keeps_its_stamps(shared_data):
    with Bag(shared_data / "tag_carpet" / "bag") as bag:
        t = np.array(
            [stamp_ns(each.message) - bag.start_ns for each in bag.messages(["/crane/imu"])]
        )
    np.testing.assert_array_equal(restamped(t / 1e9), t / 1e9)
