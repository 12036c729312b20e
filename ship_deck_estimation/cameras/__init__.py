"""Lens models, camera files and image decoding."""
