import pytest

from ship_deck_estimation.config.settings import entries, override
from ship_deck_estimation.errors import InputError
from ship_deck_estimation.tracker_settings import TrackerSettings


def test_whole_numbers_and_floats_stand_for_each_other():
    settings = override(
        TrackerSettings(), {"range.lost_sigma_m": 10, "vision.detection.hypotheses": 50.0}
    )
    assert repr((settings.range.lost_sigma_m, settings.vision.detection.hypotheses)) == "(10.0, 50)"


@pytest.mark.parametrize(
    ("name", "value", "remedy"),
    [
        ("range.lost_sigm_m", 1, "did you mean 'range.lost_sigma_m'"),
        ("lost_sigma_m", 1, "did you mean 'range.lost_sigma_m'"),
        ("range.noise_m", -1, "from 0.001 to 0.5"),
        ("range.noise_m", "0,02", "a number"),
        ("range.noise_m", float("nan"), "a number"),
        ("vision.method", "fast", "track or detect"),
        ("vision.detection.hypotheses", 20.5, "whole number"),
        ("mounts.lidar", [0, 0, 0], "x y z qx qy qz qw"),
    ],
)
def test_a_bad_parameter_is_named_with_its_remedy(name, value, remedy):
    with pytest.raises(InputError, match=remedy):
        override(TrackerSettings(), {name: value})


def test_every_default_is_within_its_own_limits():
    defaults = {entry.name: entry.value for entry in entries(TrackerSettings())}
    assert override(TrackerSettings(), defaults) == TrackerSettings()
