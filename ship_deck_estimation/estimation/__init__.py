"""The deck filter, and what its parts share: the state, the Kalman update and the signals."""
