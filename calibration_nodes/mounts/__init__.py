"""The tracker's own IMU mounts and delays, from an ordinary recording of the deck."""
