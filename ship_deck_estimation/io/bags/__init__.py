"""Bags, and what is read in the place of one."""
