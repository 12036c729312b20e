import signal

import pytest

from ship_deck_estimation.errors import InputError
from ship_deck_estimation.io.files.output import write_text, writing


def test_ctrl_c_leaves_the_earlier_result_and_nothing_else(tmp_path):
    def interrupted():
        with writing(tmp_path / "deck.csv") as file:
            file.write("half")
            signal.raise_signal(signal.SIGINT)

    write_text(tmp_path / "deck.csv", "earlier")
    former = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        interrupted()
    signal.signal(signal.SIGINT, former)
    assert [(file.name, file.read_text()) for file in tmp_path.iterdir()] == [
        ("deck.csv", "earlier")
    ]


def test_running_out_of_room_leaves_the_earlier_result(tmp_path):
    resource = pytest.importorskip("resource", reason="This system has no file size limits.")
    write_text(tmp_path / "deck.csv", "earlier")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, limits[1]))
    try:
        with pytest.raises(InputError, match=r"Cannot write .*deck\.csv"):
            write_text(tmp_path / "deck.csv", "x" * 10_000)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["earlier"]
