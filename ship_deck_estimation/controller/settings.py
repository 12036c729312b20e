"""The parameters `controller.*`."""

import math
from dataclasses import dataclass
from typing import ClassVar

from ship_deck_estimation.config.settings import setting
from ship_deck_estimation.controller.predictor import PredictorSettings
from ship_deck_estimation.controller.sentence import LONGEST_SENTENCE
from ship_deck_estimation.errors import InputError
from ship_deck_estimation.mru.ports import PortSettings

_LEVEL: tuple[float, ...] = ()


@dataclass(frozen=True)
class ControllerSettings(PortSettings, PredictorSettings):
    """What `deck_plane` gives a crane's controller, and where it sends the sentence."""

    group: ClassVar[str] = "controller"

    axes: tuple[float, ...] = setting(
        _LEVEL, "qx qy qz qw", "The optical frame's rotation in a crane frame. Empty: level axes."
    )

    frame: str = setting("", "", "Instead of `axes`: a frame of the crane, whose axes TF gives.")

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.axes and self.frame:
            raise InputError("Both 'controller.axes' and 'controller.frame' are set: give one.")
        if self.axes and not (len(self.axes) == 4 and abs(math.hypot(*self.axes) - 1) < 0.01):
            raise InputError(
                "The parameter 'controller.axes' needs a unit quaternion: qx qy qz qw."
            )

    @property
    def longest(self) -> int:
        return LONGEST_SENTENCE
