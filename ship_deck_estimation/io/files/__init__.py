"""Calibration, camera and parameter files, and the safe writing of results."""
