import shutil
import sqlite3

import pytest
from rosbags import rosbag1
from rosbags.rosbag2 import CompressionFormat, CompressionMode, StoragePlugin, Writer
from rosbags.typesys import Stores, get_typestore

from ship_deck_estimation.errors import InputError
from ship_deck_estimation.io.bags.bag_writer import writing_bag
from ship_deck_estimation.io.bags.reader import Bag

RANGE = "sensor_msgs/msg/Range"


def reading(store, index):
    types = store.types
    fields = {"stamp": types["builtin_interfaces/msg/Time"](index, 0), "frame_id": "lidar"}
    if "seq" in dict(store.fielddefs["std_msgs/msg/Header"][1]):
        fields["seq"] = index
    variance = [0.0] if "variance" in dict(store.fielddefs[RANGE][1]) else []
    return types[RANGE](
        types["std_msgs/msg/Header"](**fields), 1, 0.1, 0.1, 40.0, float(index), *variance
    )


def record(folder, indices, plugin=StoragePlugin.MCAP, mode=None, distribution=Stores.ROS2_JAZZY):
    store = get_typestore(distribution)
    writer = Writer(folder, version=8, storage_plugin=plugin)
    if mode:
        writer.set_compression(mode, CompressionFormat.ZSTD)
    with writer:
        connection = writer.add_connection("/range", RANGE, typestore=store)
        for index in indices:
            writer.write(
                connection, index * 10**9, store.serialize_cdr(reading(store, index), RANGE)
            )
    return folder


def ranges(path, *span):
    with Bag(path) as bag:
        return [each.message.range for each in bag.messages(["/range"], *span)]


@pytest.mark.parametrize("mode", [None, CompressionMode.FILE, CompressionMode.MESSAGE])
@pytest.mark.parametrize("plugin", [StoragePlugin.MCAP, StoragePlugin.SQLITE3])
def test_a_bag_opens_by_folder_or_file_with_or_without_metadata(tmp_path, plugin, mode):
    folder = record(tmp_path / "bag", range(5), plugin, mode)
    assert ranges(folder) == ranges(folder / "metadata.yaml") == [0, 1, 2, 3, 4]
    (folder / "metadata.yaml").unlink()
    assert ranges(folder) == ranges(next(folder.iterdir())) == [0, 1, 2, 3, 4]
    assert ranges(folder, 10**9, 3 * 10**9) == [1, 2]


def test_a_split_bag_is_read_in_time_order(tmp_path):
    (tmp_path / "split").mkdir()
    for part in range(12):
        piece = record(tmp_path / str(part), [2 * part, 2 * part + 1]) / f"{part}.mcap"
        shutil.copy(piece, tmp_path / "split" / f"split_{part}.mcap")
    assert ranges(tmp_path / "split") == list(range(24))


def test_a_ros_1_bag_opens(tmp_path):
    store = get_typestore(Stores.ROS1_NOETIC)
    with rosbag1.Writer(tmp_path / "old.bag") as writer:
        connection = writer.add_connection("/range", RANGE, typestore=store)
        writer.write(connection, 1, store.serialize_ros1(reading(store, 7), RANGE))
    assert ranges(tmp_path / "old.bag") == [7]


@pytest.mark.parametrize("distribution", [Stores.ROS2_HUMBLE, Stores.ROS2_JAZZY])
def test_range_opens_with_and_without_variance_and_definitions(tmp_path, distribution):
    folder = record(tmp_path / "bag", [3], StoragePlugin.SQLITE3, distribution=distribution)
    assert ranges(folder) == [3]
    database = sqlite3.connect(folder / "bag.db3")
    with database:
        database.execute("DELETE FROM message_definitions")
    database.close()
    assert ranges(folder) == [3]


@pytest.mark.parametrize("zeros", [0, 4096])
def test_an_mcap_cut_by_a_power_failure_gives_every_whole_message(tmp_path, caplog, zeros):
    file = record(tmp_path / "bag", range(1, 200)) / "bag.mcap"
    store = get_typestore(Stores.ROS2_JAZZY)
    data = file.read_bytes()
    cut = data.index(bytes(store.serialize_cdr(reading(store, 150), RANGE))) + 10
    file.write_bytes(data[:cut] + bytes(zeros))
    assert ranges(tmp_path / "bag") == list(range(1, 150))
    assert "cut off" in caplog.text


def test_a_cut_compressed_mcap_gives_its_beginning(tmp_path):
    file = record(tmp_path / "bag", range(1, 9000), mode=CompressionMode.STORAGE) / "bag.mcap"
    data = file.read_bytes()
    file.write_bytes(data[: data.index(b"zstd") + 25_000])
    read = ranges(file)
    assert 1000 < len(read) < 8999
    assert read == list(range(1, len(read) + 1))


@pytest.mark.parametrize("name", ["a.mcap", "a.db3", "a.bag", "a.mcap.zstd", "a.txt"])
@pytest.mark.parametrize("content", [b"", b"not a bag" * 20])
def test_what_is_no_bag_is_refused_by_name(tmp_path, name, content):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=name):
        Bag(tmp_path / name)


def test_missing_and_ambiguous_topics_are_listed(deck_recording):
    with Bag(deck_recording / "bag") as bag:
        assert bag.choose(["Imu"], "--imu", "crane/imu") == "/crane/imu"
        with pytest.raises(InputError, match=r"/crane/imu, /vessel/imu.*--imu"):
            bag.choose(["Imu"], "--imu")
        with pytest.raises(InputError, match=r"no Odometry topic.*/crane/lidar"):
            bag.choose(["Odometry"], "--odometry")


def test_writing_a_bag_spares_a_folder_with_other_files(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(InputError, match="other files"), writing_bag(tmp_path):
        pass
    assert (tmp_path / "notes.txt").read_text() == "mine"


def test_every_message_of_other_peoples_bags_is_read(shared_data):
    paths = list((shared_data / "bags").iterdir())
    assert paths
    for path in paths:
        with Bag(path) as bag:
            expected = sum(topic.count for topic in bag.topics.values())
            assert sum(1 for _ in bag.messages(bag.topics)) == expected > 0


def test_one_damaged_message_and_an_empty_last_file_are_skipped(tmp_path, caplog):
    folder = record(tmp_path / "bag", range(3), StoragePlugin.SQLITE3)
    database = sqlite3.connect(folder / "bag.db3")
    with database:
        database.execute("UPDATE messages SET data = substr(data, 1, 9) WHERE id = 2")
    database.close()
    (folder / "bag_1.db3").touch()
    assert ranges(folder) == [0, 2]
    assert "Skipped 1 corrupt messages on /range" in caplog.text


def test_the_dated_parts_of_a_ros_1_bag_are_one_recording_and_two_first_parts_are_not(tmp_path):
    store = get_typestore(Stores.ROS1_NOETIC)
    for part in (0, 1):
        with rosbag1.Writer(tmp_path / f"sea_2024-05-17-09-3{part}-00_{part}.bag") as writer:
            topic = writer.add_connection("/range", RANGE, typestore=store)
            writer.write(topic, part + 1, store.serialize_ros1(reading(store, part + 1), RANGE))
    assert ranges(tmp_path) == [1, 2]
    shutil.copy(next(tmp_path.iterdir()), tmp_path / "sea_2024-05-18-09-30-00_0.bag")
    with pytest.raises(InputError, match="several recordings"):
        Bag(tmp_path)
