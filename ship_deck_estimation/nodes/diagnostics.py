"""What a node says about itself on `/diagnostics`."""

import math
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Any

from diagnostic_msgs.msg import DiagnosticStatus, KeyValue

from ship_deck_estimation.errors import InputError


class Level(IntEnum):
    """DiagnosticStatus's levels."""

    OK = 0
    WARN = 1
    ERROR = 2


@dataclass(frozen=True)
class Status:
    """A level, a few words, and figures by name."""

    level: Level = Level.OK
    message: str = ""
    values: Mapping[str, object] = field(default_factory=dict)


@dataclass
class Input:
    """A topic that a node listens to.

    Attributes:
        what: What it carries, in the user's words.
        topic: Its full name.
        kinds: The types that it may have, such as `sensor_msgs/msg/Imu`.
        absent: How bad it is to have no messages; OK for a topic that is optional.
        stale_after_s: The silence that counts as a fault.
        refusal: Why its latest message could not be used.
    """

    what: str
    topic: str
    kinds: Sequence[str]
    absent: Level
    stale_after_s: float
    count: int = 0
    last_heard: float = -math.inf
    refusal: str = ""

    @property
    def fresh(self) -> bool:
        """Whether it is arriving."""
        return time.monotonic() - self.last_heard < self.stale_after_s

    def receiver(self, callback: Callable[[Any], None]) -> Callable[[Any], None]:
        """The callback, with its messages counted and its refusals kept."""

        def receive(message: Any) -> None:
            self.count += 1
            self.last_heard = time.monotonic()
            try:
                callback(message)
                self.refusal = ""
            except InputError as error:
                self.refusal = str(error)

        return receive

    def status(self, node: Any) -> Status:
        """Whether it is missing, stale or unusable, and why."""
        values = {f"messages on {self.topic}": self.count}
        if self.refusal:
            return Status(Level.ERROR, f"{self.topic}: {self.refusal}", values)
        if self.fresh or self.absent is Level.OK:
            return Status(values=values)
        if self.count:
            return Status(self.absent, f"lost {self.what} on {self.topic}", values)
        kinds = {each.topic_type for each in node.get_publishers_info_by_topic(self.topic)}
        if not kinds:
            cause = "nothing publishes it; start its source or check the topic's name"
        elif kinds.isdisjoint(self.kinds):
            cause = (
                f"it carries {', '.join(sorted(kinds))}; give a topic of {' or '.join(self.kinds)}"
            )
        else:
            cause = "its publisher is silent"
        return Status(self.absent, f"waiting for {self.what} on {self.topic} ({cause})", values)


def problems_status(problems: Sequence[str]) -> Status:
    """A warning, if there are any."""
    return Status(Level.WARN if problems else Level.OK, " ".join(problems))


def merged(statuses: Sequence[Status]) -> Status:
    """The worst level, with every message, the worst first."""
    ordered = sorted(statuses, key=lambda status: -status.level)
    return Status(
        ordered[0].level,
        "; ".join(status.message for status in ordered if status.message).replace(".; ", "; "),
        {name: value for status in statuses for name, value in status.values.items()},
    )


def status_message(name: str, status: Status) -> Any:
    """A DiagnosticStatus."""
    return DiagnosticStatus(
        level=bytes([status.level]),
        name=name,
        message=status.message or "ok",
        hardware_id="none",
        values=[KeyValue(key=key, value=str(value)) for key, value in status.values.items()],
    )
