"""The tracking nodes as programs: one node, or all in one process with the same names and topics.

`python -m ship_deck_estimation.nodes.programs NAME` takes a node's name, or `composed`. The
latter adds `forecast`, `mru_output` and `camera_stream` if they are named before `--ros-args`.
"""

import importlib
import sys
from collections import defaultdict
from collections.abc import Callable
from itertools import takewhile

from ship_deck_estimation.errors import InputError
from ship_deck_estimation.nodes.process import Groups, run, run_together
from ship_deck_estimation.nodes.stage import StageNode
from ship_deck_estimation.tracker_settings import NODES, TRACKING_NODES


def main(name: str) -> None:
    """Run the node of this name, or `composed`."""
    if name == "composed":
        run_together(_composed)
    else:
        run(_node_class(name))


def _node_class(name: str) -> Callable[[], StageNode]:
    """`deck_plane` is the class `DeckPlaneNode` of `deck_plane.py`. Only that file is imported."""
    module = importlib.import_module(f"{__package__}.{name}")
    return getattr(module, name.title().replace("_", "") + "Node")


def _composed() -> Groups:
    """The images have a thread of their own, so that a slow step of the filter loses none."""
    asked = set(takewhile(lambda word: word != "--ros-args", sys.argv[1:]))
    optional = [name for name in NODES if name not in TRACKING_NODES]
    if unknown := asked - set(optional):
        raise InputError(
            f"There is no optional node '{min(unknown)}': name {' or '.join(optional)}."
        )
    StageNode.links = defaultdict(list)
    attitude = _node_class("attitude_filter")()
    ekf = [_node_class("deck_filter")()] if attitude.settings.uses_ekf else []
    others = [_node_class(name)() for name in ("range_filter", "deck_plane", *sorted(asked))]
    filters, images = [*ekf, attitude, *others], [_node_class("vanishing_points")()]
    for node in (*filters[1:], *images):
        node.leave_log_to_others()
    return filters, images


if __name__ == "__main__":
    del sys.argv[0]  # The name then stands first, as an executable's does.
    main(sys.argv[0])
