"""Recognises a bag by its path, without loading the bag reader."""

import os
from pathlib import Path

BAG_SUFFIXES = (".mcap", ".db3", ".bag", ".zstd")


def is_bag(path: Path) -> bool:
    """Whether this names a bag's folder or one of its files."""
    return os.path.isdir(path) or path.suffix in BAG_SUFFIXES or path.name == "metadata.yaml"
