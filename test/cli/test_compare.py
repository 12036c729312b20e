"""`ship-deck compare`, on a deck.csv that holds the truth and on simulated logs."""

import numpy as np
import pytest
import yaml
from click.testing import CliRunner

from ship_deck_estimation.cli.main import main
from ship_deck_estimation.errors import InputError
from ship_deck_estimation.evaluation.scoring import Truth, clock_problems, read_truth
from ship_deck_estimation.evaluation.sea_trial import Limits, compare
from ship_deck_estimation.geometry import se3, so3
from ship_deck_estimation.io.tables.deck_csv import STATES, DeckTable
from ship_deck_estimation.simulation.deck import DeckSimulation
from ship_deck_estimation.simulation.mru_log import mru_log
from ship_deck_estimation.simulation.scenario import preset

EPOCH_S = 1_750_000_000
SEA = DeckSimulation(preset("calm", 1, duration_s=70.0, mru_offset_s=7201.7))
TRACKING, LOST = (list(STATES).index(name) for name in ("tracking", "lost"))


def motion(t, place=(0, 0, 0), askew_deg=(0, 0, 0), sea=SEA):
    """(N, 3): roll, pitch and heave of a body on the deck."""
    mount = se3.from_parts(so3.from_roll_pitch_yaw(np.radians(askew_deg)), np.array(place, float))
    T = sea.seaway.deck(t) @ mount
    return np.column_stack([so3.to_roll_pitch_yaw(T[:, :3, :3])[:, :2], T[:, 2, 3]])


def deck(duration_s=70.0, place=(0, 0, 0), sea=SEA):
    t = np.arange(0, duration_s, 0.04)
    roll, pitch, heave = motion(t, place, sea=sea).T
    columns = {"t": EPOCH_S + t, "roll_deg": np.degrees(roll), "pitch_deg": np.degrees(pitch)}
    columns |= {"world_heave_m": heave, "world_heave_speed_m_s": np.gradient(heave, t)}
    return DeckTable(columns | {"spot": np.ones_like(t), "state": np.full_like(t, TRACKING)})


@pytest.fixture
def command(tmp_path):
    def run(logged, *flags):
        columns = deck().columns
        header, rows = ",".join(columns), np.column_stack([*columns.values()])[:, :-1]
        np.savetxt(
            tmp_path / "deck.csv", rows, "%.4f," * 6 + "tracking", header=header, comments=""
        )
        (tmp_path / "mru.log").write_text("".join(mru_log(logged, EPOCH_S)))
        files = [str(tmp_path / name) for name in ("deck.csv", "mru.log")]
        result = CliRunner().invoke(main, ["compare", *files, "--out", tmp_path / "trial", *flags])
        return result, yaml.safe_load((tmp_path / "trial" / "comparison.yaml").read_text("utf-8"))

    return run


@pytest.mark.slow
def test_the_ships_own_log_passes_though_it_is_hours_off_askew_and_elsewhere(command, tmp_path):
    result, found = command(SEA)
    assert (result.exit_code, found["passed"], found["reversed_signs"]) == (0, True, [])
    assert found["time_offset_s"] == pytest.approx(7201.7, abs=0.005)
    assert np.hypot(*found["misalignment_deg"][:2]) == pytest.approx(0.4, abs=0.02)
    assert np.hypot(*found["lever_arms_m"][1]) == pytest.approx(9, abs=0.3)
    assert max(found[key] for key in found if "_rms_" in key) < 0.02
    assert "data:image/png" in (tmp_path / "trial" / "comparison.html").read_text("utf-8")


@pytest.mark.slow
def test_another_seas_log_fails_and_says_why(command):
    result, found = command(DeckSimulation(preset("calm", 2, duration_s=600.0)))
    assert (result.exit_code, found["passed"]) == (1, False)
    assert "The logs do not match" in result.output


@pytest.mark.parametrize("reversed_signs", [["roll"], ["pitch", "heave"], ["roll", "pitch"]])
def test_reversed_signs_are_named_beside_the_mount(reversed_signs):
    t, names = np.arange(-200, 100, 1.0), ("roll", "pitch", "heave")
    log = motion(t, (7, -4, 0), (0.3, -0.5, 3)) * [1 - 2 * (n in reversed_signs) for n in names]
    result = compare(deck(), t, log)
    assert (result.failures, result.reversed_signs) == ([], reversed_signs)
    assert result.time_offset_s == pytest.approx(EPOCH_S, abs=0.005)
    np.testing.assert_allclose(result.misalignment_deg, (0.3, -0.5, 3), atol=0.02)
    np.testing.assert_allclose(result.lever_arms_m[1], (7, -4), atol=0.2)


def test_a_long_trial_may_drift_lose_the_deck_and_move_its_spot():
    table, later, t = deck(900.0), deck(900.0, (5, 2, 0)), np.arange(0, 900, 0.2)
    since_s = table["t"] - EPOCH_S
    for name in ("world_heave_m", "world_heave_speed_m_s"):
        table[name][since_s > 500] = later[name][since_s > 500]
    lost = (since_s > 490) & (since_s < 510)
    table["spot"][since_s > 500], table["state"][lost], table["roll_deg"][lost] = 2, LOST, 9.0
    logged = (t < 200) | (t > 230)
    result = compare(table, t[logged] * (1 - 200e-6), motion(t[logged]))
    assert result.failures == []
    assert result.clock_drift_ppm == pytest.approx(200, abs=5)
    _, worst, seconds = result.differences("roll")
    assert worst < 0.01
    assert seconds == pytest.approx(900 - 30 - 20 - 30, abs=1)
    np.testing.assert_allclose([*result.lever_arms_m.values()], [(0, 0), (-5, -2)], atol=0.1)


def test_an_error_over_a_limit_fails_and_is_not_fitted_away():
    table, t = deck(), np.arange(0, 70, 0.1)
    table["pitch_deg"][:] += 0.2 * np.sin(2.0 * table["t"])
    table["world_heave_speed_m_s"][:] += 0.15
    pitch, speed = compare(table, t, motion(t)).failures
    assert pitch.startswith("Pitch differs by 0.14")
    assert speed.startswith("The heave rate differs by 0.15")
    assert compare(table, t, motion(t), Limits(0.2, 0.2)).failures == []


def test_what_cannot_be_judged_does_not_pass():
    t, still = np.arange(0, 70, 0.1), DeckSimulation(preset("calm", sea=0.0))
    no_heave = motion(t) * (1, 1, np.nan)
    assert "share under 20 s of heave" in compare(deck(), t, no_heave).failures[0]
    assert compare(deck(), t, no_heave, Limits(0.1, np.inf)).failures == []
    assert "moved too little" in compare(deck(sea=still), t, motion(t, sea=still)).failures[0]
    with pytest.raises(InputError, match="track for two minutes"):
        compare(deck(45.0), t, motion(t))
    for rows in (1, 100):
        with pytest.raises(InputError, match="log for longer"):
            compare(deck(), t[:rows], motion(t[:rows]))


def test_a_truth_on_another_clock_is_named_and_an_mrus_log_is_sent_to_compare(tmp_path):
    t = np.arange(0, 30, 0.02)
    R, quaternion = SEA.truth(t).R_camera_deck, ("qx", "qy", "qz", "qw")
    columns = dict(zip(quaternion, so3.to_quaternion_xyzw(R).T, strict=True))
    table = DeckTable(columns | {"t": t, "state": np.full_like(t, TRACKING)})
    assert clock_problems(table, Truth(t, R, t)) == []
    assert "with +0.25 s added" in clock_problems(table, Truth(t - 0.25, R, t))[0]

    for text in ("".join(mru_log(SEA)), "t,roll_deg,pitch_deg\n0,1,2\n1,2,3\n"):
        (tmp_path / "mru.log").write_text(text)
        with pytest.raises(InputError, match="ship-deck compare"):
            read_truth(tmp_path / "mru.log")
