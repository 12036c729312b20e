import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from ship_deck_estimation.estimates import AttitudeEstimate, DeckEstimate, State, Verdict
from ship_deck_estimation.evaluation.scoring import Truth, score
from ship_deck_estimation.io.tables.deck_csv import (
    HEADER,
    VERDICTS,
    DeckTable,
    format_row,
    read_deck_csv,
)

FIRST_HEADER = (
    "t,qx,qy,qz,qw,distance_m,sigma_deg,sigma_m,state,"
    "closing_speed_m_s,sigma_speed_m_s,blocked,bow_known,roll_deg,pitch_deg,heave_m"
)


def test_a_file_with_the_first_sixteen_columns_opens_whole(tmp_path):
    row = "5.0,0,0,0,1,12.5,0.01,0.003,tracking,0.4,0.02,0,1,1.5,-0.5,0.25"
    (tmp_path / "deck.csv").write_text(f"{FIRST_HEADER}\n{row}\n")
    table = read_deck_csv(tmp_path / "deck.csv")
    assert HEADER.startswith(f"{FIRST_HEADER},")
    assert (table["heave_m"], table["heave_speed_m_s"], table["spot"]) == (0.25, 0.4, 0)
    assert np.isnan(table["x_m"])
    assert table["sigma_xy_m"] == table["protection_m"] == math.inf
    assert table["landing"] == VERDICTS.index(Verdict.UNKNOWN)
    assert not table.excludes("lidar")


def test_the_integrity_columns_read_back_and_only_a_usable_row_claims_a_bound(tmp_path):
    def row(state, **values):
        attitude = AttitudeEstimate(0, np.eye(3), np.eye(3), None, state, True, protection=0.01)
        return format_row(10**9, DeckEstimate(0.0, state, attitude, None, **values))

    rows = [
        row(State.TRACKING, clearance_m=9.5, landing=Verdict.CLEAR),
        row(State.LOST, excluded=("lidar", "deck_imu")),
    ]
    (tmp_path / "deck.csv").write_text("".join([HEADER, *rows]))
    table = read_deck_csv(tmp_path / "deck.csv")
    assert ",none,clear," in rows[0]
    assert ",lidar+deck_imu,unknown," in rows[1]
    np.testing.assert_equal(table["protection_deg"], [0.573, math.inf])
    np.testing.assert_equal(table["clearance_m"], [9.5, math.nan])
    excluded = [table.excludes(name).tolist() for name in ("camera", "lidar", "deck_imu")]
    assert excluded == [[False, False], [False, True], [False, True]]


def test_a_row_that_knows_nothing_has_every_column():
    cells = format_row(10**9, DeckEstimate(0.0, State.STARTING, None, None)).strip().split(",")
    row = dict(zip(HEADER.strip().split(","), cells, strict=True))
    assert {cell for name, cell in row.items() if name.startswith(("sigma", "prot"))} == {"inf"}


@pytest.mark.parametrize("quarters", range(4))
def test_x_and_y_are_scored_less_one_constant_a_spot_in_any_quarter_turn(quarters):
    t = np.arange(0, 4, 0.1)
    xy, spot = np.column_stack([np.sin(t), t]), 1.0 + (t > 2)
    turn = Rotation.from_euler("z", 90 * quarters, degrees=True)
    x, y = (xy + 7 * spot[:, None] + np.outer(t == 1, [0.3, 0.4])).T
    x, y, _ = turn.inv().apply(np.column_stack([x, y, 0 * t])).T
    columns = dict.fromkeys(HEADER.strip().split(","), np.ones(len(t)))
    columns |= {"t": t, "x_m": x, "y_m": y, "spot": spot, "bow_known": 0 * t}
    columns |= {f"q{axis}": q + 0 * t for axis, q in zip("xyzw", turn.as_quat(), strict=True)}
    truth = Truth(t, np.tile(np.eye(3), (len(t), 1, 1)), np.ones(len(t)), xy_m=xy)
    assert score(DeckTable(columns), truth).xy_m.error == pytest.approx(0.5 * (t == 1), abs=1e-9)
