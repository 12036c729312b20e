"""The quarter turns of `geometry.quarter_turns`."""

from ship_deck_estimation.geometry.quarter_turns import QUARTER_TURNS

__all__ = ["QUARTER_TURNS"]
