"""Text as editors and spreadsheets save it."""

import logging
import re
from pathlib import Path

from ship_deck_estimation.errors import InputError

MAX_TEXT_BYTES = 2**30
"""Some ten million poses: more than a day at 100 Hz."""

logging.getLogger("bs4.dammit").setLevel(logging.ERROR)  # It would warn about an empty file.


def read_bytes(path: Path, max_bytes: int = MAX_TEXT_BYTES) -> bytes:
    """A whole file, unless it is missing, unreadable or larger than anything real."""
    try:
        if path.stat().st_size > max_bytes:
            raise InputError(
                f"{path} is over {max_bytes >> 20} MiB: check that it is the right file."
            )
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path} ({error.strerror}): check the path.") from None


def read_text(path: Path, max_bytes: int = MAX_TEXT_BYTES) -> str:
    """A file's text with plain newlines. NULs are removed; other binary data stays."""
    from bs4 import UnicodeDammit  # It is slow to load.

    encodings = ["utf-8", "windows-1252", "latin-1"]
    text = UnicodeDammit(read_bytes(path, max_bytes), user_encodings=encodings).unicode_markup or ""
    return re.sub("\r\n?", "\n", re.sub("[\0\x1a\ufeff]", "", text))
