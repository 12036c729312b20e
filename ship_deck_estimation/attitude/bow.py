"""Which quarter turn is published as the bow, and whether that is known."""

import math

from ship_deck_estimation.attitude.gyro_hypotheses import GyroHypotheses
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.geometry.quarter_turns import turns_towards

_LEAST_TRACK_S = 0.3


class Bow:
    """The vessel's gyro names the bow, or else the user. Till then the first guess is kept."""

    def __init__(self, wait_s: float, direction: str) -> None:
        self.quarter_turns = 0
        """From the map's x axis."""
        self.started = False
        """Whether the wait for the bow is over."""
        self._wait_s, self._direction = wait_s, direction
        self.begun_t = math.inf
        self._by_gyro = self._by_user = False

    @property
    def known(self) -> bool:
        """Whether the gyro or the user vouches for it."""
        return self._by_gyro or self._by_user

    def start_anew(self, t: float) -> None:
        """The attitude has begun again, in the quarter turn nearest to the last."""
        self.begun_t, self.started, self._by_gyro = t, False, False

    def update(
        self, t: float, R_camera_map: Array, gyros: GyroHypotheses, heard: tuple[bool, bool]
    ) -> None:
        """After each image. `heard` says that of the crane's gyro and of the deck's."""
        use, age_s = gyros.use, t - self.begun_t
        # A wrong turn does less harm than a jump, unless two sound gyros name the right one.
        if gyros.knows_bow and (not self.started or (heard[0] and use.crane)):
            self.quarter_turns = use.quarter_turns
        elif not self.started and heard[1] and not self._by_user:
            self.quarter_turns = gyros.best_turns
        self._by_gyro = gyros.knows_bow and use.quarter_turns == self.quarter_turns
        if self._direction and age_s >= _LEAST_TRACK_S:
            if not self._by_gyro:
                self._name(turns_towards(R_camera_map, self._direction))
            self._direction = ""
        still = use.deck and not gyros.knows_bow  # It fits in any turn, and will name none.
        waited = self.known or still or not heard[1] or age_s >= self._wait_s
        self.started |= age_s >= _LEAST_TRACK_S and waited

    def turn(self) -> bool:
        """The user's word: the bow is a quarter turn further to port. The gyro's counts more."""
        if not self._by_gyro:
            self._name((self.quarter_turns + 1) % 4)
        return not self._by_gyro

    def _name(self, quarter_turns: int) -> None:
        self.quarter_turns, self._by_user = quarter_turns, True
