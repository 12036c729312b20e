"""Converts the sensors' stamps to one time axis, and detects clock offsets and jumps."""

from dataclasses import dataclass

from ship_deck_estimation.samples import Epoch

# The filters replay one second; a sample farther than this from the others cannot be used.
_TOLERANCE_S = 0.9
# If only such samples arrive for this long, time has jumped for all sensors.
_JUMP_S = 0.3
_MISMATCH_S = 1.5
# One stamp this far ahead of all others is a glitch. The filters would then drop later samples.
_GLITCH_S = 0.25


@dataclass(frozen=True)
class _Mismatch:
    """A sensor whose stamps are `ahead_s` from those of `reference`, between two arrival times."""

    since_ns: int
    last_ns: int
    ahead_s: float
    reference: str


class SensorClock:
    """Turns stamps into seconds after `epoch`. `restarts` counts the jumps in time."""

    def __init__(self) -> None:
        self.epoch = Epoch(0)
        self.restarts = 0
        self.agreeing: set[str] = set()
        """The sensors that have been on the common clock at some time."""
        self._newest_sensor = ""
        self._newest_ns = self._newest_arrival_ns = self._good_arrival_ns = 0
        self._mismatches: dict[str, _Mismatch] = {}
        self._lags: dict[str, tuple[int, bool]] = {}
        self._unstamped: set[str] = set()

    def time(self, sensor: str, stamp_ns: int, arrival_ns: int) -> float | None:
        """The sample's time; None where it is on another clock, and must be dropped."""
        if stamp_ns == 0:
            # A simulation's very first stamp is zero too.
            if self._newest_sensor == "" and arrival_ns < 10**9:
                arrival_ns = 0
            else:
                self._unstamped.add(sensor)
            stamp_ns = arrival_ns
        if not self._newest_sensor:
            self._start(sensor, stamp_ns, arrival_ns)

        ahead_s = (stamp_ns - self._newest_ns) / 1e9
        waited_s = max(arrival_ns - self._newest_arrival_ns, 0) / 1e9
        if (
            self._is_glitch(sensor, stamp_ns, arrival_ns)
            and _GLITCH_S < ahead_s - waited_s < _TOLERANCE_S
        ):
            return None
        if -_TOLERANCE_S < ahead_s < waited_s + _TOLERANCE_S:
            self._mismatches.pop(sensor, None)
        else:
            former = self._mismatches.get(sensor)
            since_ns = former.since_ns if former else arrival_ns
            self._mismatches[sensor] = _Mismatch(since_ns, arrival_ns, ahead_s, self._newest_sensor)
            if not former or abs(arrival_ns - self._good_arrival_ns) < _JUMP_S * 1e9:
                return None
            self.restarts += 1
            self._start(sensor, stamp_ns, arrival_ns)

        self.agreeing.add(sensor)
        self._good_arrival_ns = arrival_ns
        if stamp_ns > self._newest_ns:
            self._newest_sensor, self._newest_ns, self._newest_arrival_ns = (
                sensor,
                stamp_ns,
                arrival_ns,
            )
        return self.epoch.seconds(stamp_ns)

    def mismatches(self) -> dict[str, str]:
        """For each sensor that is on a clock of its own, a line that says so."""
        lasting = {
            sensor: each
            for sensor, each in self._mismatches.items()
            if each.last_ns - each.since_ns > _MISMATCH_S * 1e9
        }
        # The first sensor sets the clock. If most others differ from it, that sensor is reported.
        most_differ = len(self._mismatches) > len(self.agreeing)
        return {
            sensor: _mismatch_message(each.reference, sensor, -each.ahead_s)
            if most_differ
            else _mismatch_message(sensor, each.reference, each.ahead_s)
            for sensor, each in lasting.items()
        }

    def problems(self) -> list[str]:
        """Each problem, with its remedy."""
        unstamped = [
            f"The stamps of {sensor} are zero, so its arrival times are used, and errors "
            "will exceed sigma: make its driver set them."
            for sensor in sorted(self._unstamped)
        ]
        return [*unstamped, *self.mismatches().values()]

    def _is_glitch(self, sensor: str, stamp_ns: int, arrival_ns: int) -> bool:
        """Whether this stamp has jumped ahead of its arrival time, and the one before had not."""
        lag_ns = arrival_ns - stamp_ns
        former_lag_ns, jumped = self._lags.get(sensor, (lag_ns, False))
        jumps = former_lag_ns - lag_ns > _GLITCH_S * 1e9
        self._lags[sensor] = lag_ns, jumps
        return jumps and not jumped

    def _start(self, sensor: str, stamp_ns: int, arrival_ns: int) -> None:
        self.epoch = Epoch.before(stamp_ns)
        self._newest_sensor, self._newest_ns, self._newest_arrival_ns = sensor, stamp_ns, arrival_ns
        self._mismatches.clear()


def _mismatch_message(sensor: str, reference: str, ahead_s: float) -> str:
    side = "ahead of" if ahead_s > 0 else "behind"
    return (
        f"The stamps of {sensor} are {abs(ahead_s):.1f} s {side} those of {reference}: "
        "put the sensors on one clock (chrony, PTP), and on links with less delay than that."
    )
