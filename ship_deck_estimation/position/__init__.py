"""What the deck filter knows of position: patches, the deck level, the beam and the spot."""
