"""For a launch file: runs a player once the nodes are ready, and fails if they give no pose.

Arguments: the bag, the nodes' namespace, their names joined by commas, and the player's command.
"""

import os
import subprocess
import sys
import time
from collections.abc import Sequence
from pathlib import Path

from ship_deck_estimation.errors import InputError
from ship_deck_estimation.nodes import signals
from ship_deck_estimation.nodes.process import plain_node
from ship_deck_estimation.nodes.watcher import Watcher

_WATCH_PERIOD_S = 0.1


def play(bag: Path, namespace: str, names: Sequence[str], command: Sequence[str]) -> None:
    """It waits for the nodes' diagnostics, not their log, whose format the user may change."""
    with plain_node(f"bag_run_{os.getpid()}") as node:
        watcher = Watcher(node, namespace)
        watcher.wait_for(names)
        with subprocess.Popen(command, stdin=subprocess.DEVNULL) as player:
            try:
                while player.poll() is None:
                    time.sleep(_WATCH_PERIOD_S)
                    watcher.poll()
            finally:
                player.terminate()
        if player.returncode:
            raise InputError(f"The player failed on {bag}: see its message above.")
        watcher.require_pose(bag)


def main() -> None:
    """The program."""
    bag, namespace, names, *command = sys.argv[1:]
    signals.exit_on_ending()
    try:
        play(Path(bag), "/" + namespace.strip("/"), names.split(","), command)
    except InputError as error:
        sys.exit(f"Error: {error}")
