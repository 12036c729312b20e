"""Files that hold one sensor's data."""
