"""What the deck filter knows of rotation: lines, gyros, the quarter turn and gravity."""
