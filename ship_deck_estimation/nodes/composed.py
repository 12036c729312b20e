"""All tracking nodes in one process, with the same names, topics and parameters.

`forecast`, `mru_output` and `camera_stream`, as arguments before `--ros-args`, add those nodes.
"""

import sys
from collections import defaultdict
from itertools import takewhile

from ship_deck_estimation.errors import InputError
from ship_deck_estimation.nodes.attitude_filter import AttitudeFilterNode
from ship_deck_estimation.nodes.camera_stream import CameraStreamNode
from ship_deck_estimation.nodes.deck_filter import DeckFilterNode
from ship_deck_estimation.nodes.deck_plane import DeckPlaneNode
from ship_deck_estimation.nodes.forecast import ForecastNode
from ship_deck_estimation.nodes.links import Links
from ship_deck_estimation.nodes.mru_output import MruOutputNode
from ship_deck_estimation.nodes.process import Groups, run_together
from ship_deck_estimation.nodes.range_filter import RangeFilterNode
from ship_deck_estimation.nodes.vanishing_points import VanishingPointsNode

_OPTIONAL = {
    "forecast": ForecastNode,
    "mru_output": MruOutputNode,
    "camera_stream": CameraStreamNode,
}


def _make_groups() -> Groups:
    """The images have a thread of their own, so that a slow step of the filter loses none."""
    asked = set(takewhile(lambda word: word != "--ros-args", sys.argv[1:]))
    if unknown := sorted(asked - set(_OPTIONAL)):
        raise InputError(
            f"There is no optional node '{unknown[0]}': name {' or '.join(_OPTIONAL)}."
        )
    links: Links = defaultdict(list)
    attitude = AttitudeFilterNode(links)
    kinds = [RangeFilterNode, DeckPlaneNode, *(_OPTIONAL[name] for name in sorted(asked))]
    ekf = [DeckFilterNode(links)] if attitude.settings.uses_ekf else []
    filters = [*ekf, attitude, *(kind(links) for kind in kinds)]
    images = [VanishingPointsNode(links)]
    for node in (*filters[1:], *images):
        node.leave_log_to_others()
    return filters, images


def main() -> None:
    """The executable."""
    run_together(_make_groups)


if __name__ == "__main__":
    main()
