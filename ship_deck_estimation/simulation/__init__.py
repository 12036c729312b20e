"""Seas, sensors and scenes with known truth."""
