"""`ship-deck demo`."""

from pathlib import Path

import click

from ship_deck_estimation.cli.options import out_option


@click.command()
@out_option("the bag and the results", "out/demo")
@click.option(
    "--seed", default=2, show_default=True, help="Decides heading, waves, deck and noise."
)
def demo(out: Path, seed: int) -> None:
    """Simulate a deck in a heavy sea, track it with imperfect sensors, and score the result."""
    from ship_deck_estimation.cli.tracking_run import run_tracking
    from ship_deck_estimation.evaluation.scoring import read_truth
    from ship_deck_estimation.io.bags.dataset import Dataset
    from ship_deck_estimation.io.bags.deck_sensors import Topics
    from ship_deck_estimation.simulation.deck_recording import write_recording
    from ship_deck_estimation.simulation.scenario import preset
    from ship_deck_estimation.tracker_settings import TrackerSettings

    click.echo(
        "The sensors were only bolted on: mounts, clocks and lens are off, and will be learnt.\n"
        "A load will swing through the beam, and spray will blind the camera for 3 s.\n"
    )
    changes = {"installation": 1.0, "no_images_s": (), "blind_s": (24, 27)}
    scenario = preset("rough", seed, duration_s=30, **changes)
    write_recording(scenario, out)
    settings = TrackerSettings()
    with Dataset(out / "bag", Topics()) as bag:
        sensors = bag.sensors(settings.mounts, settings.node.imus, camera=None, fov_deg=None)
        run_tracking(bag, sensors, settings, out, read_truth(out / "truth.csv"))
