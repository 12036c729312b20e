"""Finds and opens the files of a bag: whole or split, plain or compressed, closed or cut off."""

import logging
import re
import shutil
from contextlib import ExitStack, closing
from pathlib import Path
from tempfile import TemporaryDirectory

from rosbags import rosbag1, rosbag2

from ship_deck_estimation.errors import InputError
from ship_deck_estimation.io.bags.cut_mcap import MAGIC, CutMcap
from ship_deck_estimation.io.bags.message_types import zstd
from ship_deck_estimation.io.bags.sqlite import SqliteBag
from ship_deck_estimation.io.files.bag_paths import BAG_SUFFIXES

logger = logging.getLogger(__name__)

_MIN_FILE_BYTES = 16

Storage = rosbag1.Reader | rosbag2.Reader | CutMcap | SqliteBag
"""One open file of a bag. Each has `connections`, `start_time`, `end_time` and `messages`."""


def open_storages(path: Path, stack: ExitStack) -> list[Storage]:
    """The bag's files in time order. They describe themselves, so `metadata.yaml` is not needed."""
    files = _files(path)
    if len(files) > 1:
        # A recorder that dies just after a split leaves a file that has no header.
        for file in [file for file in files[1:] if file.stat().st_size < _MIN_FILE_BYTES]:
            logger.warning("%s is empty; reading the bag's other files.", file)
            files.remove(file)
    storages = [_open(file, stack) for file in files]
    return sorted(storages, key=lambda storage: storage.start_time)


def _files(path: Path) -> list[Path]:
    if not path.exists():
        raise InputError(f"There is no bag at {path}: give a bag's folder or file.")
    if path.name == "metadata.yaml":
        path = path.parent
    if not path.is_dir():
        if path.suffix not in BAG_SUFFIXES:
            raise InputError(
                f"{path} is no bag: give a bag's folder, or a .mcap, .db3 or .bag file."
            )
        return [path]
    files = {file for file in path.iterdir() if file.suffix in BAG_SUFFIXES}
    if not files:
        inner = sorted(str(file.parent) for file in path.glob("*/metadata.yaml"))
        remedy = f"did you mean {inner[0]}?" if inner else "give the folder that the recorder made."
        raise InputError(f"{path} holds no .mcap, .db3 or .bag file: {remedy}")
    # The player leaves an unpacked copy beside a compressed file.
    files = {file for file in files if file.with_suffix("") not in files}
    # ROS 1 numbers the parts of a split bag, and puts the time of its own start in each name.
    parts = [re.sub(r"\d{4}(-\d\d){5}(?=_\d+\.bag$)", "", file.name) for file in files]
    recordings = {re.sub(r"(_\d+)?\.(mcap|db3|bag)(\.zstd)?$", "", part) for part in parts}
    several = len(recordings) > 1 or len(set(parts)) < len(parts)
    if several and not (path / "metadata.yaml").exists():
        names = ", ".join(sorted(file.name for file in files))
        raise InputError(f"{path} holds several recordings ({names}): give one of them.")
    return sorted(files)


def _open(file: Path, stack: ExitStack) -> Storage:
    try:
        if file.suffix == ".zstd":
            file = _unpack(file, Path(stack.enter_context(TemporaryDirectory())))
        if file.suffix == ".mcap" and _is_cut(file):
            logger.warning("%s was cut off before it was closed; reading all that it holds.", file)
            return CutMcap(file)
        if file.suffix == ".bag":
            return stack.enter_context(rosbag1.Reader(file))
        if file.suffix == ".db3":
            return stack.enter_context(closing(SqliteBag(file)))
        try:
            return stack.enter_context(rosbag2.Reader(file))
        except (KeyError, UnicodeDecodeError):  # rosbags stops at a schema that is not ROS's.
            return CutMcap(file)
    except Exception as error:  # A damaged file can fail anywhere in the parsers.
        raise damaged(file, error) from None


def damaged(path: Path, error: Exception) -> InputError:
    """The error for a bag that cannot be parsed."""
    reason = str(error).rstrip(".") or type(error).__name__
    return InputError(f"Cannot read the bag {path} ({reason}): copy it again, or reindex it.")


def _unpack(file: Path, folder: Path) -> Path:
    plain = folder / file.stem
    with zstd.open(file) as packed, plain.open("wb") as unpacked:
        shutil.copyfileobj(packed, unpacked)
    return plain


def _is_cut(file: Path) -> bool:
    with file.open("rb") as stream:
        if stream.read(len(MAGIC)) != MAGIC:
            return False
        stream.seek(-len(MAGIC), 2)
        return stream.read() != MAGIC
