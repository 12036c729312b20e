"""The whole `ship-deck track` process: its time beside LSD's, and its memory on a long bag."""

import tempfile
from pathlib import Path

import cv2

from benchmarks.harness import RELEASE, cpu_seconds, print_table, released_code, run_installed
from ship_deck_estimation.fusion.warm_up import warm_up
from ship_deck_estimation.io.bags.reader import Bag
from ship_deck_estimation.io.messages.images import decode_image
from ship_deck_estimation.simulation.deck_recording import write_recording
from ship_deck_estimation.simulation.scenario import preset


def track(folder, *flags, prefix=()):
    return run_installed(
        "ship-deck", "track", folder / "bag", "--out", folder, *flags, prefix=prefix
    )


def time_beside_lsd(folder):
    write_recording(preset("calm", 1, duration_s=20, width=1280, height=720, image_hz=30), folder)
    cv2.setNumThreads(1)
    detector = cv2.createLineSegmentDetector()
    with Bag(folder / "bag") as bag:
        records = bag.messages(bag.topics_of("CompressedImage"))
        lsd = sum(cpu_seconds(detector.detect, decode_image(each.message)) for each in records)
    rows = []
    with released_code() as released:
        for name, prefix in {"This code": (), RELEASE: released}.items():
            if prefix is not None:
                spent = min(track(folder, "--no-report", prefix=prefix)[0] for _ in range(4))
                rows.append((name, f"{spent:.1f} s", f"{lsd:.1f} s", f"{spent / lsd:.3f}"))
    header = "", "`track --no-report`", "LSD alone", "Ratio"
    print_table("CPU time for 20 s of 1280×720 at 30 Hz (rendered)", header, rows)


def memory(folder):
    peaks = []
    for duration_s in (20, 200):
        write_recording(preset("calm", 1, duration_s=duration_s, image_hz=10), folder)
        peaks.append([track(folder, *flags)[1] for flags in (["--no-report"], [])])
    rows = [
        (name, f"{short:.0f} MiB", f"{long:.0f} MiB", f"{long / short:.2f}")
        for name, short, long in zip(("Without report", "With report"), *peaks, strict=True)
    ]
    print_table("Peak memory (rendered)", ("Run", "20 s", "200 s", "Ratio"), rows)


def main():
    warm_up()
    with tempfile.TemporaryDirectory() as folder:
        time_beside_lsd(Path(folder))
        memory(Path(folder))


if __name__ == "__main__":
    main()
