"""For the launch files: whether rviz can open a window."""

import os
import sys

from ship_deck_estimation.errors import InputError


def require_display() -> None:
    """Refuse before anything starts, where rviz would only crash."""
    names = "DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM"
    if sys.platform == "linux" and not any(map(os.environ.get, names)):
        raise InputError("There is no display for rviz: set DISPLAY, or rviz:=false.")
