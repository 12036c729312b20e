"""Puts the sensors' stamps on one time axis, and notices when they are not on one."""

from dataclasses import dataclass

from ship_deck_estimation.samples import Epoch

# The filters replay one second; a sample farther than this from the others cannot be used.
_TOLERANCE_S = 0.9
# Time has jumped, for all sensors, when only such samples have come for this long.
_JUMP_S = 0.3
_MISMATCH_S = 1.5
# One stamp this far ahead of all others is a glitch. The filters would then drop later samples.
_LEAP_S = 0.25


@dataclass(frozen=True)
class _Stray:
    since_ns: int
    last_ns: int
    ahead_s: float
    reference: str


class SensorClock:
    """Turns stamps into seconds after `epoch`. A bag that loops or seeks counts a restart."""

    def __init__(self) -> None:
        self.epoch = Epoch(0)
        self.restarts = 0
        self.agreeing: set[str] = set()
        """The sensors that have been on the common clock at some time."""
        self._leader = ""
        self._newest_ns = self._newest_arrival_ns = self._good_arrival_ns = 0
        self._strays: dict[str, _Stray] = {}
        self._lags: dict[str, tuple[int, bool]] = {}
        self._unstamped: set[str] = set()

    def time(self, sensor: str, stamp_ns: int, arrival_ns: int) -> float | None:
        """The sample's time; None where it is on another clock, and must be dropped."""
        if stamp_ns == 0:
            # A simulation's very first stamp is zero too.
            if self._leader == "" and arrival_ns < 10**9:
                arrival_ns = 0
            else:
                self._unstamped.add(sensor)
            stamp_ns = arrival_ns
        if not self._leader:
            self._start(sensor, stamp_ns, arrival_ns)

        ahead_s = (stamp_ns - self._newest_ns) / 1e9
        waited_s = max(arrival_ns - self._newest_arrival_ns, 0) / 1e9
        if (
            self._leaps(sensor, stamp_ns, arrival_ns)
            and _LEAP_S < ahead_s - waited_s < _TOLERANCE_S
        ):
            return None
        if -_TOLERANCE_S < ahead_s < waited_s + _TOLERANCE_S:
            self._strays.pop(sensor, None)
        else:
            former = self._strays.get(sensor)
            since_ns = former.since_ns if former else arrival_ns
            self._strays[sensor] = _Stray(since_ns, arrival_ns, ahead_s, self._leader)
            if not former or abs(arrival_ns - self._good_arrival_ns) < _JUMP_S * 1e9:
                return None
            self.restarts += 1
            self._start(sensor, stamp_ns, arrival_ns)

        self.agreeing.add(sensor)
        self._good_arrival_ns = arrival_ns
        if stamp_ns > self._newest_ns:
            self._leader, self._newest_ns, self._newest_arrival_ns = sensor, stamp_ns, arrival_ns
        return self.epoch.seconds(stamp_ns)

    def mismatches(self) -> dict[str, str]:
        """For each sensor that is on a clock of its own, a line that says so."""
        lasting = {
            sensor: stray
            for sensor, stray in self._strays.items()
            if stray.last_ns - stray.since_ns > _MISMATCH_S * 1e9
        }
        # The first sensor sets the clock. If most others differ from it, that sensor is reported.
        most_differ = len(self._strays) > len(self.agreeing)
        return {
            sensor: _mismatch(stray.reference, sensor, -stray.ahead_s)
            if most_differ
            else _mismatch(sensor, stray.reference, stray.ahead_s)
            for sensor, stray in lasting.items()
        }

    def problems(self) -> list[str]:
        """What is amiss, each with its remedy."""
        unstamped = [
            f"The stamps of {sensor} are zero, so its arrival times are used, and errors "
            "will exceed sigma: make its driver set them."
            for sensor in sorted(self._unstamped)
        ]
        return [*unstamped, *self.mismatches().values()]

    def _leaps(self, sensor: str, stamp_ns: int, arrival_ns: int) -> bool:
        """Whether this stamp, unlike the sensor's last, has outrun its arrival."""
        lag_ns = arrival_ns - stamp_ns
        former_lag_ns, leapt = self._lags.get(sensor, (lag_ns, False))
        leaps = former_lag_ns - lag_ns > _LEAP_S * 1e9
        self._lags[sensor] = lag_ns, leaps
        return leaps and not leapt

    def _start(self, sensor: str, stamp_ns: int, arrival_ns: int) -> None:
        self.epoch = Epoch.before(stamp_ns)
        self._leader, self._newest_ns, self._newest_arrival_ns = sensor, stamp_ns, arrival_ns
        self._strays.clear()


def _mismatch(sensor: str, reference: str, ahead_s: float) -> str:
    side = "ahead of" if ahead_s > 0 else "behind"
    return (
        f"The stamps of {sensor} are {abs(ahead_s):.1f} s {side} those of {reference}: "
        "put the sensors on one clock (chrony, PTP), and on links with less delay than that."
    )
