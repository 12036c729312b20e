"""What the deck will do in the next seconds, and whether a load can land."""
