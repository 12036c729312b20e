"""A moving ship deck's attitude and distance from a camera, a lidar and two gyros."""
