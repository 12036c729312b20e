"""Trajectories and gyro logs, from files and topics."""
