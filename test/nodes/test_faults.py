import numpy as np
import pytest
from node_trials import two_hosts
from node_trials.tracking import SYMPTOMS, FaultTrial, pose_row

pytestmark = pytest.mark.slow

# Parts that are killed together. Each loss is reported by a node that stays alive.
ROUNDS = (
    ("vanishing_points", "lidar"),
    ("deck_filter", "image"),
    ("deck_plane", "crane_imu", "deck_imu"),
)


def test_tracking_returns_after_each_node_and_sensor_is_killed(
    processes, observer, recording, tmp_path
):
    trial = FaultTrial(processes, observer, recording, tmp_path)
    assert sorted(name for names in ROUNDS for name in names) == sorted(SYMPTOMS)
    for names in ROUNDS:
        trial.kill(*names)
        assert {other for other, part in trial.parts.items() if not part.alive} == set(names)
        if "deck_filter" in names:
            observer.until(lambda: trial.states[-1].data in ("lost", "starting"))
        trial.restart(*names)

    observer.until(lambda: "Time jumped" in trial.parts["deck_plane"].output)
    trial.until_tracking()
    score = recording.score([pose_row(pose) for pose in trial.poses])
    assert score.attitude_deg.worst < 3
    assert score.attitude_deg.beyond_three_sigma < 0.1
    assert score.distance_m.beyond_three_sigma < 0.1


def test_two_hosts_track_through_ten_percent_packet_loss(processes, recording, tmp_path):
    if reason := two_hosts.why_not():
        pytest.skip(reason)
    rows, sent, dropped = two_hosts.track_across(processes, recording, tmp_path)
    assert sent > 1000
    assert dropped / sent == pytest.approx(0.1, abs=0.04)
    score = recording.score(rows)
    assert np.median(score.attitude_deg.error) < 0.2
    assert np.median(np.abs(score.distance_m.error)) < 0.05
