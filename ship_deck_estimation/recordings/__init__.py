"""Bags and text files in, typed samples out."""
