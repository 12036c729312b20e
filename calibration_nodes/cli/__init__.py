"""The `rig-calib` command."""
