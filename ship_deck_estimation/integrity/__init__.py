"""Decides whether to believe the deck filter: fault detection, exclusion and protection levels."""
