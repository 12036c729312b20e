"""Handlers for Ctrl-C and SIGTERM, which must end a node cleanly at any moment."""

import os
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_ENDING = (signal.SIGINT, signal.SIGTERM)


def on_ending(action: Callable[[], None]) -> None:
    """Call `action` at either signal, including one that was blocked since the process began."""
    for number in _ENDING:
        signal.signal(number, lambda *_: action())
    _block_ctrl_c(False)


def exit_on_ending() -> None:
    """Exit with 0 at either signal, from wherever the program is."""
    report = sys.unraisablehook

    def unwind() -> None:
        on_ending(lambda: None)  # A second signal would break into the clean-up.
        sys.exit()

    def leave_at_once(unraisable: "sys.UnraisableHookArgs") -> None:
        """Python cannot unwind out of a finalizer or a callback of Numba's, and would go on."""
        if unraisable.exc_type is SystemExit:
            os._exit(0)
        report(unraisable)

    sys.unraisablehook = leave_at_once
    on_ending(unwind)


@contextmanager
def deferred(held_for_children: bool = True) -> Iterator[list[int]]:
    """The signals act after the block, which is given the list of those that have come.

    A process that the block starts gets its Ctrl-C only once it calls `on_ending`, so that its
    imports do not end in a traceback.
    """
    # The child inherits the mask. We need handlers too: DDS's threads take what this one blocks.
    caught: list[int] = []
    handlers = {
        number: signal.signal(number, lambda arrived, _: caught.append(arrived))
        for number in _ENDING
    }
    _block_ctrl_c(held_for_children)
    try:
        yield caught
    finally:
        _block_ctrl_c(False)
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if caught:
            signal.raise_signal(caught[0])


def _block_ctrl_c(blocked: bool) -> None:
    if sys.platform != "win32":
        signal.pthread_sigmask(signal.SIG_BLOCK if blocked else signal.SIG_UNBLOCK, [signal.SIGINT])
