"""`ship-deck track`: what a faulty sensor does to the results."""

import csv

import pytest

pytestmark = pytest.mark.slow

START_NS = 1_750_000_000 * 10**9


def test_a_lidar_that_hangs_is_named_in_the_rows_and_the_report(
    ship_deck_here, edited_bag, tmp_path
):
    def hanging(records):
        for record in records:
            if record.topic == "/crane/lidar" and record.arrival_ns < START_NS + 6.0e9:
                last_m = record.message.range
            elif record.topic == "/crane/lidar":
                record.message.range = last_m
            yield record

    result = ship_deck_here("track", edited_bag(hanging), "--out", tmp_path / "out")
    rows = list(csv.DictReader((tmp_path / "out" / "deck.csv").read_text().splitlines()))
    before, after = rows[-110], rows[-1]
    assert (before["state"], before["excluded"]) == ("tracking", "none")
    assert float(before["sigma_m"]) < float(before["protection_m"]) < 1
    assert (after["excluded"], after["clearance_m"]) == ("lidar", "nan")
    assert after["state"] != "tracking"
    assert "and is excluded" in result.stderr
    assert "red while excluded" in (tmp_path / "out" / "report.html").read_text()


def test_a_run_that_never_tracked_leaves_the_saved_calibration(track, edited_bag, tmp_path):
    track(learn=True)
    saved = (tmp_path / "out" / "self_calibration.yaml").read_text()

    def one_image(records):
        return (r for r in records if "image" not in r.topic or r.arrival_ns < START_NS + 0.2e9)

    assert "never tracked" in track(edited_bag(one_image), learn=True).said
    assert (tmp_path / "out" / "self_calibration.yaml").read_text() == saved
