"""The ship-deck command."""
