"""The deck filter: one EKF for the pose, the sensors' calibration and a map of the vessel."""
