"""Results are written whole or not at all, so an earlier one survives Ctrl-C and a full disk."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from ship_deck_estimation.errors import InputError


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A fresh path to write a file or folder to, which becomes `path` if the block succeeds."""
    scratch = path.parent / f".{path.name}.{os.getpid()}.partial"
    try:
        scratch.mkdir(parents=True, exist_ok=True)
        draft = scratch / path.name
        yield draft
        if not draft.is_dir():
            with draft.open("r+b") as file:
                os.fsync(file.fileno())
        elif path.is_dir():
            path.rename(scratch / f"{path.name}.old")
        draft.replace(path)
    except (BrokenPipeError, TimeoutError):
        raise
    except OSError as error:
        raise InputError(
            f"Cannot write {path} ({error.strerror}): choose a writable place with room."
        ) from None
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


@contextmanager
def writing(path: Path) -> Iterator[TextIO]:
    """A text file that replaces `path` if the block succeeds."""
    with replacing(path) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        yield file


def write_text(path: Path, text: str) -> None:
    """Replace `path` with the text."""
    with writing(path) as file:
        file.write(text)


def write_bytes(path: Path, data: bytes) -> None:
    """Replace `path` with the bytes."""
    with replacing(path) as draft:
        draft.write_bytes(data)
