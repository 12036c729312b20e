"""Mounts, clocks and scales from the trajectories of rigidly joined sensors."""
