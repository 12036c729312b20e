import signal

import pytest

from ship_deck_estimation.errors import InputError
from ship_deck_estimation.io.files.output import replacing_results, write_text, writing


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


def run(folder, **files):
    with replacing_results(folder, ["table", "report"]) as draft:
        for name, text in files.items():
            write_text(draft / name, text)


def contents(folder):
    return {file.name: file.is_file() and file.read_text() for file in folder.iterdir()}


def test_a_run_leaves_no_earlier_report_and_nothing_of_a_killed_run(tmp_path):
    run(tmp_path, table="1", report="1", notes="mine")
    (tmp_path / ".table.99999999.partial" / "new").mkdir(parents=True)
    run(tmp_path, table="2")
    assert contents(tmp_path) == {"table": "2", "notes": "mine"}


def test_a_run_that_cannot_replace_one_file_replaces_none(tmp_path):
    run(tmp_path, table="1")
    (tmp_path / "report").mkdir()
    with pytest.raises(InputError, match="report is a folder"):
        run(tmp_path, table="2", report="2")
    assert contents(tmp_path) == {"table": "1", "report": False}
