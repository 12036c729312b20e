import numpy as np
import pytest

from calibration_nodes.results.camera_pictures import covered_arc


@pytest.mark.parametrize(
    ("bearings", "left", "span"),
    [
        (np.r_[-45:-5, 10:50], 49, 95),  # a car's two cameras, either side of north
        (np.r_[-40:41, 50:131, 180:221], 220, 261),
    ],
)
def test_the_panorama_leaves_out_the_widest_gap_between_the_views(bearings, left, span):
    assert covered_arc(np.isin(np.arange(360), bearings % 360)) == (left, span)


def test_cameras_that_see_all_round_fill_the_panorama():
    assert covered_arc(np.ones(360, bool))[1] == 360
