"""Clouds, scans and depth images of a sloping plane, 14 m away along the axis."""

from types import SimpleNamespace as Message

import numpy as np
import pytest

from ship_deck_estimation.errors import InputError
from ship_deck_estimation.io.messages.beams import along_beam
from ship_deck_estimation.io.messages.conversion import range_sample
from ship_deck_estimation.self_calibration.mounts import Mount, MountSettings

NORMAL, RANGE_M = np.array([1.0, 0.3, -0.6]), 14.0


def rays(azimuths_deg, elevations_deg):
    a, e = np.radians(np.meshgrid(azimuths_deg, elevations_deg)).reshape(2, -1)
    return np.column_stack([np.cos(e) * np.cos(a), np.cos(e) * np.sin(a), np.sin(e)])


def hits(directions, noise_m=0.02):
    noise = np.random.default_rng(0).normal(0, noise_m, len(directions))
    return directions * (RANGE_M / (directions @ NORMAL) + noise)[:, None]


def cloud(points, frame="lidar", kind="<f4"):
    """With a field before x, as many drivers have one."""
    rows, size = np.column_stack([np.ones(len(points)), points]).astype(kind), int(kind[2])
    datatype = 7 if size == 4 else 8
    fields = [Message(name=n, offset=size * i, datatype=datatype) for i, n in enumerate("ixyz")]
    layout = {"height": 1, "width": len(rows), "point_step": 4 * size, "row_step": rows.nbytes}
    header, big = Message(frame_id=frame), kind[0] == ">"
    return Message(header=header, fields=fields, data=rows.tobytes(), is_bigendian=big, **layout)


def depth_image(encoding):
    v, u = np.mgrid[-59.5:60, -79.5:80] / 130
    depths = RANGE_M / (1 + 0.3 * u - 0.6 * v)
    depths[::3, ::2] = 0 if encoding == "16UC1" else np.nan
    rows = np.round(1000 * depths).astype("<u2") if encoding == "16UC1" else depths.astype("<f4")
    rows = np.pad(rows, ((0, 0), (0, 4)))
    size = {"height": 120, "width": 160, "step": rows.strides[0], "is_bigendian": 0}
    return Message(encoding=encoding, data=rows.tobytes(), **size)


def scan():
    ranges = np.linalg.norm(hits(rays(np.arange(-40.1, 40, 0.25), 0)), axis=1)
    ranges[::5], ranges[1::5] = np.inf, 0.0
    angles = {"angle_min": np.radians(-40.1), "angle_increment": np.radians(0.25)}
    return Message(ranges=ranges, range_min=0.1, range_max=50.0, **angles)


RINGS = rays(np.arange(-50, 50, 0.2), np.arange(-15, 16, 2))
X, Z = (1, 0, 0), (0, 0, 1)


@pytest.mark.parametrize(
    ("message", "axis"),
    [
        (cloud([[RANGE_M, 0, 0]]), X),
        (cloud(np.vstack([hits(RINGS), -hits(RINGS), [[np.nan] * 3, [0] * 3]])), X),
        (cloud(hits(RINGS)[:, [1, 2, 0]], "depth_optical_frame", ">f8"), Z),
        (scan(), X),
        (depth_image("16UC1"), Z),
        (depth_image("32FC1"), Z),
    ],
)
def test_the_range_is_along_the_mounts_beam(message, axis):
    assert range_sample(message, 0.0).range_m == pytest.approx(RANGE_M, abs=0.012)
    beam = along_beam(Mount(np.eye(4)), message, MountSettings()).pose[:3, 0]
    np.testing.assert_allclose(beam, axis, atol=1e-9)


def test_spray_and_a_hoist_wire_are_left_out():
    points = hits(RINGS)
    points[::7] *= 0.5
    points[np.abs(RINGS[:, 1] - 0.02) < 0.004] *= 0.8
    assert range_sample(cloud(points), 0.0).range_m == pytest.approx(RANGE_M, abs=0.015)


@pytest.mark.parametrize(
    "points",
    [
        np.zeros((0, 3)),
        hits(RINGS[RINGS[:, 1] > 0.03]),
        hits(RINGS) * np.random.default_rng(1).uniform(0.5, 1, (len(RINGS), 1)),
    ],
    ids=["empty", "the axis passes the deck's edge", "no surface"],
)
def test_without_a_surface_on_the_axis_there_is_no_return(points):
    assert np.isnan(range_sample(cloud(points), 0.0).range_m)


@pytest.mark.parametrize(
    ("message", "change", "named"),
    [
        (cloud(RINGS), {"data": b"cut"}, "shorter than its size"),
        (cloud(RINGS), {"fields": []}, "no x, y and z"),
        (depth_image("16UC1"), {"encoding": "rgb8"}, "publish depth as"),
    ],
)
def test_a_message_that_cannot_be_read_is_named(message, change, named):
    with pytest.raises(InputError, match=named):
        range_sample(Message(**vars(message) | change), 0.0)
