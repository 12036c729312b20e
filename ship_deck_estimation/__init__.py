"""A moving ship deck's attitude and distance from a camera, a lidar and two gyros."""

from ship_deck_estimation import forwards

forwards.install()
