import pytest

pytest.importorskip("rclpy")

from ship_deck_estimation.nodes import image_thinning
from ship_deck_estimation.nodes.image_thinning import ImageThinning
from ship_deck_estimation.nodes.topics import StampedFeatures


def image(t, *skipped_s):
    return StampedFeatures(round(t * 1e9), "eye", None, None, skipped_s)


def test_images_are_skipped_while_they_are_bridged_even_if_one_is_dropped():
    thinning = ImageThinning(100.0)
    for step in range(4):
        thinning.add_image(image(step / 30), 0, corrected=step % 3 == 0)
    assert thinning.skip == 2
    thinning.add_image(image(0.3, 2 / 30, 1 / 30), 0, corrected=True)
    assert thinning.skip == 2
    thinning.add_image(image(0.4, 2 / 30, 1 / 30), 0, corrected=True)
    assert thinning.skip == 0


@pytest.mark.parametrize(
    ("image_hz", "estimate_hz", "speed", "skip"),
    [(15, 30, 1, 1), (15, 90, 1, 0), (10, 30, 1, 0), (15, 100, 4, 0), (15, 25, 0.1, 0)],
)
def test_only_a_fast_camera_makes_room_for_estimates_that_fall_short(
    image_hz, estimate_hz, speed, skip, monkeypatch
):
    thinning = ImageThinning(100.0)
    for step in range(2):
        thinning.add_image(image(step / image_hz), 0, corrected=True)
    for step in range(200):
        monkeypatch.setattr(image_thinning.time, "monotonic", lambda s=step: s / estimate_hz)
        thinning.add_estimate(speed * step / estimate_hz, usable=step > 0)
    assert thinning.skip == skip
