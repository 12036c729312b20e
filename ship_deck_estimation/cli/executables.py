"""The tracking nodes and the launch file's helpers, as `ros2 run` and `ros2 launch` start them."""

from ship_deck_estimation.cli.ros import node_executable

vanishing_points = node_executable("ship_deck_estimation.nodes.vanishing_points")
attitude_filter = node_executable("ship_deck_estimation.nodes.attitude_filter")
range_filter = node_executable("ship_deck_estimation.nodes.range_filter")
deck_filter = node_executable("ship_deck_estimation.nodes.deck_filter")
deck_plane = node_executable("ship_deck_estimation.nodes.deck_plane")
forecast = node_executable("ship_deck_estimation.nodes.forecast")
mru_output = node_executable("ship_deck_estimation.nodes.mru_output")
camera_stream = node_executable("ship_deck_estimation.nodes.camera_stream")
composed = node_executable("ship_deck_estimation.nodes.composed")
first_start = node_executable("ship_deck_estimation.nodes.first_start")
bag_run = node_executable("ship_deck_estimation.nodes.bag_run")
