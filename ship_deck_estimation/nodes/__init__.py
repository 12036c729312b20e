"""ROS 2 nodes, each around one stage."""
