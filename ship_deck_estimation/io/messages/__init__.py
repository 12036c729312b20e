"""ROS messages, from rclpy or from a bag."""
