"""Integrity monitoring of the deck filter: fault detection, exclusion and protection levels."""
