"""Cameras and their lens models."""
