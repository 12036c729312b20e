import numpy as np
import pytest

from ship_deck_estimation.errors import InputError
from ship_deck_estimation.io.tables.motion_files import read_motion

HEADER = "t,roll_deg,pitch_deg,heave_m"


def swell(t):
    return np.column_stack([1.75e9 + t, 3 * np.sin(0.5 * t), 1 + np.cos(0.8 * t), np.sin(0.7 * t)])


def test_each_row_holds_what_was_foreseen_at_its_time(ship_deck_here, tmp_path):
    t = np.arange(0, 150, 0.5)
    np.savetxt(tmp_path / "in.csv", swell(t), "%.3f", ",", header=HEADER, comments="")
    run = ship_deck_here(
        "forecast", tmp_path / "in.csv", "--horizon", 4, "--csv", tmp_path / "out.csv"
    )
    assert "4 s ahead" in run.stdout
    assert (tmp_path / "out.csv").read_text().startswith(f"{HEADER},sigma_heave_m,")
    rows = np.loadtxt(tmp_path / "out.csv", delimiter=",", skiprows=1)
    np.testing.assert_array_equal(rows[:, 0], 1.75e9 + t)
    assert np.isnan(rows[:40, 1:]).all()
    np.testing.assert_allclose(rows[200:, 1:4], swell(t + 4)[200:, 1:], atol=0.02)


def test_too_short_a_record_is_refused_and_leaves_the_earlier_result(ship_deck_here, tmp_path):
    np.savetxt(tmp_path / "in.csv", swell(np.arange(20.0)), "%.3f", ",", header=HEADER)
    (tmp_path / "out.csv").write_text("earlier")
    run = ship_deck_here(
        "forecast", tmp_path / "in.csv", "--horizon", 4, "--csv", tmp_path / "out.csv"
    )
    assert (run.returncode, run.stderr.count("\n")) == (1, 1)
    assert "too short" in run.stderr
    assert (tmp_path / "out.csv").read_text() == "earlier"


def test_a_spreadsheet_is_read_by_its_header(tmp_path):
    path = tmp_path / "in.csv"
    rows = (
        "MRU 5\r\nHeave (cm);Time;Roll rate;Pitch [rad];ROLL\r\n20;2;9;0,5;90\r\n10;1;9;0,25;\r\n"
    )
    path.write_text(rows, encoding="utf-16")
    t, motion = read_motion(path)
    assert t.tolist() == [1, 2]
    np.testing.assert_allclose(motion, [[np.nan, 0.25, 0.1], [np.pi / 2, 0.5, 0.2]])


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("1,0,0,0\n2,0,0,0", "--columns in.csv=t,roll,pitch,heave"),
        ("t,roll_deg,pitch_deg,heave_yd\n1,0,0,0", "it has heave_yd"),
        (f"{HEADER}\n1,0,0,0\n2,0,x,0", "line 3"),
        (f"{HEADER}\n1,0,0,0\n2,0,0,0\n1,0,0,1", "line 4: .* second run"),
    ],
)
def test_an_ambiguous_file_is_named(tmp_path, text, words):
    (tmp_path / "in.csv").write_text(text)
    with pytest.raises(InputError, match=words):
        read_motion(tmp_path / "in.csv")
