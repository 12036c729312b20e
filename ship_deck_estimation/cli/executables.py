"""The tracking nodes and the launch file's helpers, as `ros2 run` and `ros2 launch` start them."""

from ship_deck_estimation.cli.ros import node_executable

_PROGRAMS = "ship_deck_estimation.nodes.programs"

vanishing_points = node_executable(_PROGRAMS, "vanishing_points")
attitude_filter = node_executable(_PROGRAMS, "attitude_filter")
range_filter = node_executable(_PROGRAMS, "range_filter")
deck_filter = node_executable(_PROGRAMS, "deck_filter")
deck_plane = node_executable(_PROGRAMS, "deck_plane")
forecast = node_executable(_PROGRAMS, "forecast")
mru_output = node_executable(_PROGRAMS, "mru_output")
camera_stream = node_executable(_PROGRAMS, "camera_stream")
composed = node_executable(_PROGRAMS, "composed")
first_start = node_executable("ship_deck_estimation.nodes.first_start")
bag_run = node_executable("ship_deck_estimation.nodes.bag_run")
