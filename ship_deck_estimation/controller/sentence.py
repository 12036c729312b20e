"""`$PSDES`: the spot's motion for a PLC, in millimetres. docs/controller.md has the fields."""

import numpy as np

from ship_deck_estimation.controller.predictor import SpotMotion
from ship_deck_estimation.estimates import State
from ship_deck_estimation.mru.sentences import nmea_sentence

LONGEST_SENTENCE = 181
"""Characters, with every number at its limit."""

_NUMBERS, _LIMIT_MM, _COUNTER_LIMIT = 21, 999_999, 2**16
_STATES = {State.TRACKING: 2, State.COASTING: 1}


def spot_sentence(counter: int, motion: SpotMotion | None) -> str:
    """One line. Without a motion its state is 0, and the other fields are empty."""
    fields: list[object] = [0, *[""] * (1 + _NUMBERS)]
    if motion:
        bounds = np.ceil(1e3 * np.vstack([motion.sigmas, motion.protection_m]))
        numbers = np.vstack([np.round(1e3 * motion.values), bounds]).ravel()
        if (np.abs(numbers) <= _LIMIT_MM).all():
            fields = [_STATES[motion.state], motion.spot % _COUNTER_LIMIT, *numbers.astype(int)]
    return nmea_sentence("PSDES", counter % _COUNTER_LIMIT, *fields)
