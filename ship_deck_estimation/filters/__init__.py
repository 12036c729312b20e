"""Filters for the deck's attitude, distance and coming motion."""
