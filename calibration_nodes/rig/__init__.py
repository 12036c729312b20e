"""The adjustment of all cameras of a rig together."""
