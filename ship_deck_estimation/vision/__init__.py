"""From an image to the deck's rotation: segments, vanishing points, tracked lines."""
