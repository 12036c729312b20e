"""The operator's services, which the node that owns the deck's attitude offers."""

from collections.abc import Callable
from typing import Any

from std_srvs.srv import Trigger

from ship_deck_estimation.errors import InputError


def offer(node: Any, service: str, act: Callable[[], str]) -> None:
    """A `Trigger` service. `act` says what it has done, or raises an InputError."""

    def answer(_: Any, response: Any) -> Any:
        try:
            response.success, response.message = True, act()
        except InputError as error:
            response.success, response.message = False, str(error)
        return response

    node.create_service(Trigger, service, answer)


def turn_bow(started: bool, turn: Callable[[], bool]) -> str:
    """The answer of the service `turn_bow`. `turn` returns whether the filter accepted it."""
    if not started:
        raise InputError("The deck is not tracked yet: call again when it is.")
    if not turn():
        raise InputError("The vessel's gyro gives the bow: if that is wrong, check its mount.")
    return "The bow is now a quarter turn further to port."
