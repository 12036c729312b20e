"""Reads and writes bags. A video with tables is read like a bag."""
