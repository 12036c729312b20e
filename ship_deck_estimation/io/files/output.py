"""Results are written whole or not at all, so an earlier one survives Ctrl-C and a full disk."""

import glob
import os
import shutil
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TextIO

from ship_deck_estimation.errors import InputError


@contextmanager
def replacing_results(folder: Path, names: Collection[str]) -> Iterator[Path]:
    """A fresh folder for a run's results, which all move into `folder` if the block succeeds.

    `names` are the files and folders that such a run can write, its main one first. Those that
    this run does not write are removed, so that old and new results are never mixed.
    """
    main = next(iter(names))
    scratch = folder / f".{main}.{os.getpid()}.partial"
    new, old = scratch / "new", scratch / "old"
    try:
        for left in folder.glob(f".{glob.escape(main)}.*.partial"):  # by a run that was killed
            if left == scratch or not Path("/proc", left.suffixes[-2][1:]).exists():
                shutil.rmtree(left, ignore_errors=True)
        new.mkdir(parents=True)
        old.mkdir()
        yield new
        _exchange(folder, new, old, names)
    except (BrokenPipeError, TimeoutError):
        raise
    except OSError as error:
        raise InputError(
            f"Cannot write {folder / main} ({error.strerror}): choose a writable place with room."
        ) from None
    except InputError as error:
        error.args = (str(error).replace(str(new), str(folder)),)
        raise
    finally:
        shutil.rmtree(scratch, ignore_errors=True)


def _exchange(folder: Path, new: Path, old: Path, names: Collection[str]) -> None:
    """Move all earlier results out, then the new ones in. A failure undoes every move."""
    for path in filter(Path.is_file, new.rglob("*")):
        with path.open("r+b") as file:
            os.fsync(file.fileno())
    written = {path.name for path in new.iterdir()}
    earlier = [name for name in sorted({*names, *written}) if (folder / name).exists()]
    for name in earlier:
        if (folder / name).is_dir() and (new / name).is_file():
            raise InputError(f"{folder / name} is a folder: give a file's name, or move it away.")
    # A folder with a result's name is the user's own, unless this run writes one too.
    earlier = [name for name in earlier if name in written or (folder / name).is_file()]
    if len({*earlier, *written}) == 1 and all(map(Path.is_file, new.iterdir())) and written:
        earlier = []  # One file replaces another in one step, so a reader never misses it.
    moves = [(folder / name, old / name) for name in earlier]
    moves += [(new / name, folder / name) for name in sorted(written)]
    try:
        for source, target in moves:
            source.replace(target)
    except BaseException:
        for source, target in reversed(moves):
            if not source.exists():
                target.replace(source)
        raise


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A fresh path to write a file or folder to, which becomes `path` if the block succeeds."""
    with replacing_results(path.parent, [path.name]) as draft:
        yield draft / path.name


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
