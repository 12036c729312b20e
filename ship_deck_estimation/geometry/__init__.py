"""Rotations, poses, planes and trajectories."""
