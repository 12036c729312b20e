"""The calibration nodes, as `ros2 run` and `ros2 launch` start them."""

from ship_deck_estimation.cli.ros import node_executable

calibrator = node_executable("calibration_nodes.nodes.calibrator")
camera_odometry = node_executable("calibration_nodes.nodes.camera_odometry")
