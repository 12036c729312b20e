"""For a launch file: runs a player once the nodes are ready, and fails if they give no pose.

Arguments: the bag, the nodes' namespace, their names joined by commas, and the player's command.
"""

import os
import signal
import subprocess
import sys
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from ship_deck_estimation.errors import InputError
from ship_deck_estimation.nodes.outcome import Outcome
from ship_deck_estimation.nodes.process import plain_node
from ship_deck_estimation.nodes.supervisor import await_reports

_WATCH_PERIOD_S = 0.1


def play(bag: Path, namespace: str, names: Sequence[str], command: Sequence[str]) -> None:
    """The nodes are known by their topics, as the log's format is the user's to choose."""
    with plain_node(f"bag_run_{os.getpid()}") as node:
        await_reports(node, namespace, names)
        outcome = Outcome(node, namespace)
        with subprocess.Popen(command, stdin=subprocess.DEVNULL) as player:
            try:
                while player.poll() is None:
                    time.sleep(_WATCH_PERIOD_S)
                    outcome.watch()
            finally:
                player.terminate()
        if player.returncode:
            raise InputError(f"ros2 bag play failed on {bag}: see its message above.")
        outcome.check(bag)


def main() -> None:
    """The program."""
    bag, namespace, names, *command = sys.argv[1:]
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.default_int_handler)
    try:
        with suppress(KeyboardInterrupt):
            play(Path(bag), "/" + namespace.strip("/"), names.split(","), command)
    except InputError as error:
        sys.exit(f"Error: {error}")


if __name__ == "__main__":
    main()
