"""The deck's motion as a motion reference unit sends it."""
