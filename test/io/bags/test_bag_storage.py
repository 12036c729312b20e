import shutil
import sqlite3
from contextlib import closing

import pytest
from rosbags.rosbag2 import StoragePlugin, Writer
from rosbags.typesys import Stores, get_typestore

from ship_deck_estimation.io.bags.bag_writer import imu_message, message
from ship_deck_estimation.io.bags.reader import Bag

STORE = get_typestore(Stores.ROS2_JAZZY)


def imu(k):
    reading = imu_message(k + 1, "imu", [k, 0, 0], [0, 0, 9])
    return bytes(STORE.serialize_cdr(reading, reading.__msgtype__))


def write(folder, plugin):
    with Writer(folder, version=8, storage_plugin=plugin) as writer:
        imus = writer.add_connection("/imu", "sensor_msgs/msg/Imu", typestore=STORE)
        other = writer.add_connection("/other", "std_msgs/msg/Bool", typestore=STORE)
        flag = STORE.serialize_cdr(message("std_msgs/Bool", data=True), other.msgtype)
        writer.write(other, 1, flag)
        for k in range(100):
            writer.write(imus, k + 1, imu(k))
    return next(folder.glob("bag.*"))


def rates(path):
    with Bag(path) as bag:
        found = [record.message.angular_velocity.x for record in bag.messages(["/imu"])]
        assert bag.topics["/imu"].count == len(found)
        return found


@pytest.mark.parametrize("encoding", ["unknown", ""])
def test_another_topics_schema_does_not_bar_a_sqlite_bag(tmp_path, encoding):
    with closing(sqlite3.connect(write(tmp_path / "bag", StoragePlugin.SQLITE3))) as db, db:
        db.execute(
            "UPDATE message_definitions SET encoding = ? WHERE topic_type LIKE '%Bool'", [encoding]
        )
    assert rates(tmp_path / "bag") == list(range(100))


def test_another_topics_schema_does_not_bar_an_mcap(tmp_path):
    file = write(tmp_path / "bag", StoragePlugin.MCAP)
    whole, schema = file.read_bytes(), b"Bool\x07\0\0\0"
    assert schema + b"ros2msg" in whole
    file.write_bytes(whole.replace(schema + b"ros2msg", schema + b"unknown"))
    assert rates(tmp_path / "bag") == list(range(100))


@pytest.mark.parametrize("ignored", ["nothing", "*-shm"])
def test_what_a_crash_left_in_the_log_is_read_and_left_alone(tmp_path, caplog, ignored):
    with closing(sqlite3.connect(write(tmp_path / "bag", StoragePlugin.SQLITE3))) as db:
        db.execute("PRAGMA journal_mode = WAL")
        rows = [(k + 1, imu(k)) for k in range(100, 300)]
        with db:
            db.executemany("INSERT INTO messages(topic_id, timestamp, data) VALUES(1, ?, ?)", rows)
        crashed = tmp_path / "crashed #1"
        shutil.copytree(tmp_path / "bag", crashed, ignore=shutil.ignore_patterns(ignored))
    before = {file: file.read_bytes() for file in crashed.iterdir()}
    assert rates(crashed) == list(range(300))
    assert "was never closed" in caplog.text
    assert {file: file.read_bytes() for file in crashed.iterdir()} == before
