import numpy as np
from numpy.testing import assert_allclose

from ship_deck_estimation.io.messages.imu_checks import ImuValidator
from ship_deck_estimation.samples import ImuSample

GRAVITY = np.array([0, 0, 9.8])
T = np.arange(0, 20, 0.01)
ROLLING = np.outer(np.cos(0.7 * T), [0.05, 0.01, 0.0]) + 0.003


def checked(rates):
    check = ImuValidator("/imu")
    samples = [check.checked(ImuSample(t, w, GRAVITY)) for t, w in zip(T, rates, strict=True)]
    return np.array([sample.rate for sample in samples]), " ".join(check.problems())


def test_degrees_are_withheld_and_then_converted_also_while_the_roll_reverses():
    rates, said = checked(np.degrees(ROLLING))
    assert np.isnan(rates[:20]).all()
    assert_allclose(rates[20:], ROLLING[20:])
    assert "deg/s, and is converted" in said


def test_a_glitch_or_a_quick_swing_does_not_change_the_unit():
    swung = ROLLING.copy()
    swung[25], swung[1000:1200] = 60.0, 0.8
    rates, said = checked(swung)
    assert_allclose(rates[1500:], ROLLING[1500:])
    assert not said


def test_a_gyro_that_is_all_zero_is_named_and_not_used():
    rates, said = checked(0 * ROLLING)
    assert np.isnan(rates).all()
    assert "all zero" in said


def test_an_accelerometer_apart_is_not_held_once_it_is_silent():
    check = ImuValidator("/gyro")
    check.hold_force(ImuSample(0.0, 0 * GRAVITY, GRAVITY))
    soon, late = (check.checked(ImuSample(t, ROLLING[0], 0 * GRAVITY)).force for t in (0.01, 0.2))
    assert_allclose(soon, GRAVITY)
    assert np.isnan(late).all()
