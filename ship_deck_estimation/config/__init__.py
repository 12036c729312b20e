"""Settings: how they are declared, and all the tracker's together."""
