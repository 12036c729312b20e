"""Reads rosbag2's sqlite3 files of every schema version, with what a crash left in their `-wal`."""

import logging
import sqlite3
from collections.abc import Collection, Iterator
from pathlib import Path

from rosbags.interfaces import Connection

from ship_deck_estimation.io.bags.message_types import described_connection

logger = logging.getLogger(__name__)


class SqliteBag:
    """One `.db3` file, which is never written to. Close it after use."""

    def __init__(self, path: Path) -> None:
        log = path.with_name(f"{path.name}-wal")
        unfinished = log.exists() and log.stat().st_size > 0
        if unfinished:
            logger.warning("%s was never closed; reading %s too.", path, log.name)
        # `immutable` would ignore the log. Without locks, SQLite indexes it in memory instead.
        access = "mode=ro&vfs=unix-none" if unfinished else "immutable=1"
        self._database = sqlite3.connect(f"{path.resolve().as_uri()}?{access}", uri=True)
        try:
            self._database.execute("PRAGMA locking_mode = EXCLUSIVE")
            self.connections = self._connections()
            first, last = self._database.execute(
                "SELECT min(timestamp), max(timestamp) FROM messages"
            ).fetchone()
        except sqlite3.Error:
            self.close()
            raise
        self.start_time: int = 2**63 - 1 if first is None else first
        self.end_time: int = 0 if last is None else last + 1

    def close(self) -> None:
        """Release the file."""
        self._database.close()

    def messages(
        self, connections: Collection[Connection], start: int | None, stop: int | None
    ) -> Iterator[tuple[Connection, int, bytes]]:
        """Connection, arrival in ns and serialized message, in the order of arrival."""
        wanted = {connection.id: connection for connection in connections}
        rows = self._database.execute(
            "SELECT topic_id, timestamp, data FROM messages WHERE timestamp >= ? AND timestamp < ? "
            f"AND topic_id IN ({','.join('?' * len(wanted))}) ORDER BY timestamp",
            (start or 0, 2**63 - 1 if stop is None else stop, *wanted),
        )
        return ((wanted[topic], arrival_ns, data) for topic, arrival_ns, data in rows)

    def _connections(self) -> list[Connection]:
        query = self._database.execute
        definitions = {}
        if query("PRAGMA table_info(message_definitions)").fetchall():  # since Iron
            rows = query(
                "SELECT topic_type, encoding, encoded_message_definition FROM message_definitions"
            )
            definitions = {name: (encoding, text) for name, encoding, text in rows}
        counts = dict(query("SELECT topic_id, count(*) FROM messages GROUP BY topic_id"))
        return [
            described_connection(
                number, topic, [name, *definitions.get(name, ("", ""))], counts.get(number, 0)
            )
            for number, topic, name in query("SELECT id, name, type FROM topics")
        ]
