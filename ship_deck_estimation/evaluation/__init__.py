"""Runs the tracker over recordings and simulations, and scores it against their truth."""
