"""Reads an MCAP file front to back, for one that lost its index when the recorder died.

Record layouts are those of the MCAP specification, https://mcap.dev/spec.
"""

import struct
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import suppress
from io import BytesIO
from pathlib import Path
from typing import BinaryIO

import lz4.frame  # type: ignore[import-untyped]
from rosbags.interfaces import Connection

from ship_deck_estimation.io.bags.message_types import described_connection, zstd

MAGIC = b"\x89MCAP0\r\n"
_SCHEMA, _CHANNEL, _MESSAGE, _CHUNK, _DATA_END = 3, 4, 5, 6, 15
_MAX_RECORD_BYTES = 2**31
_BLOCK_BYTES = 512


class CutMcap:
    """Every whole message in the file, those of its last, broken chunk too."""

    def __init__(self, path: Path) -> None:
        self._path, self._end = path, _written_bytes(path)
        schemas: dict[int, list[str]] = {}
        channels: dict[int, tuple[int, str]] = {}
        counts: Counter[int] = Counter()
        self.start_time, self.end_time = 2**63 - 1, 0
        for opcode, body in self._records():
            if opcode == _SCHEMA:
                schemas[struct.unpack_from("<H", body)[0]] = _strings(body, 2, 3)
            elif opcode == _CHANNEL:
                channel, schema = struct.unpack_from("<HH", body)
                channels[channel] = schema, _strings(body, 4, 1)[0]
            elif opcode == _MESSAGE:
                channel, _, time = struct.unpack_from("<HIQ", body)
                counts[channel] += 1
                self.start_time = min(self.start_time, time)
                self.end_time = max(self.end_time, time)
        self.connections = [
            described_connection(channel, topic, schemas[schema], counts[channel])
            for channel, (schema, topic) in channels.items()
            if schema in schemas
        ]

    def messages(
        self, connections: Collection[Connection], start: int | None, stop: int | None
    ) -> Iterator[tuple[Connection, int, bytes]]:
        """Connection, arrival in ns and serialized message, in the order of writing."""
        wanted = {connection.id: connection for connection in connections}
        for opcode, body in self._records():
            if opcode == _MESSAGE:
                channel, _, time = struct.unpack_from("<HIQ", body)
                if channel in wanted and (start or 0) <= time < (stop or 2**64):
                    yield wanted[channel], time, body[22:]

    def _records(self) -> Iterator[tuple[int, bytes]]:
        with self._path.open("rb") as file:
            file.seek(len(MAGIC))
            yield from _whole_records(file, self._end)


def _whole_records(stream: BinaryIO, end: int) -> Iterator[tuple[int, bytes]]:
    while len(head := stream.read(9)) == 9:
        opcode, length = struct.unpack("<BQ", head)
        if opcode in (0, _DATA_END) or length > _MAX_RECORD_BYTES:
            return
        body = stream.read(max(min(length, end - stream.tell()), 0))
        if opcode == _CHUNK:
            content = _chunk_content(body)
            yield from _whole_records(BytesIO(content), len(content))
        elif len(body) == length:
            yield opcode, body


def _written_bytes(path: Path) -> int:
    """The file's size, without the blocks at its end that were reserved but never written."""
    with path.open("rb") as file:
        size = end = file.seek(0, 2)
        while end > 0:
            start = file.seek(max(end - 2**16, 0))
            if written := len(file.read(end - start).rstrip(b"\0")):
                return start + written if size - start - written >= _BLOCK_BYTES else size
            end = start
    return 0


def _chunk_content(body: bytes) -> bytes:
    with suppress(struct.error, zstd.ZstdError, RuntimeError):
        (compression,) = _strings(body, 28, 1)
        content = body[40 + len(compression) :]
        if compression == "zstd":
            return zstd.ZstdDecompressor().decompress(content)
        if compression == "lz4":
            return lz4.frame.LZ4FrameDecompressor().decompress(content)
        return content
    return b""


def _strings(body: bytes, offset: int, count: int) -> list[str]:
    strings = []
    for _ in range(count):
        (length,) = struct.unpack_from("<I", body, offset)
        strings.append(body[offset + 4 : offset + 4 + length].decode(errors="replace"))
        offset += 4 + length
    return strings
