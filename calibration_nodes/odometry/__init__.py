"""One camera's images to feature tracks, and tracks to a trajectory."""
