"""The deck filter: one EKF that joins the attitude, the position and the installation."""
