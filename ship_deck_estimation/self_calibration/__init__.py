"""The mounts, clocks, lens and shutter that the deck filter learns while it tracks."""
