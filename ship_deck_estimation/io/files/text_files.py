"""Text as editors and spreadsheets save it."""

import codecs
from pathlib import Path

from ship_deck_estimation.errors import InputError

MAX_TEXT_BYTES = 2**30
"""Some ten million poses: more than a day at 100 Hz."""

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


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
    """A file's text with plain newlines, from UTF-8, UTF-16, UTF-32 or a Western code page."""
    data = read_bytes(path, max_bytes)
    try:
        text = data.decode(_encoding(data))
    except UnicodeDecodeError:
        # Numbers and keys are ASCII in every code page, so only names and comments can differ.
        text = data.decode("cp1252", errors="replace")
    return (
        text.replace("\0", "")
        .replace("\r\n", "\n")
        .replace("\r", "\n")
        .lstrip("\ufeff")
        .rstrip("\x1a")
    )


def _encoding(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    if data[1:2] == data[3:4] == b"\0":
        return "utf-16-le"
    if data[0:1] == data[2:3] == b"\0":
        return "utf-16-be"
    return "utf-8"
