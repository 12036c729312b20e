"""Compiles the tracker's loops once, before the nodes start; they then load them from the cache."""

import sys
from typing import Any

from numba.core import event
from tqdm import tqdm

from ship_deck_estimation.fusion.warm_up import warm_up
from ship_deck_estimation.nodes import signals

COMPILING = "Compiling the tracker, for about half a minute. Later starts will be quick."


class _Progress(event.Listener):  # type: ignore[misc]
    def __init__(self, caught: list[int]) -> None:
        self.bar: tqdm[Any] | None = None
        self._caught = caught

    def on_start(self, _: Any) -> None:
        if self._caught:
            raise KeyboardInterrupt
        if self.bar is None:
            print(COMPILING, file=sys.stderr, flush=True)
            self.bar = tqdm(desc="Compiled", unit=" loops", leave=False, disable=None)

    def on_end(self, _: Any) -> None:
        if self.bar is not None:
            self.bar.update()


def compile_once() -> None:
    """Silent if all is cached. Ctrl-C acts between two loops, as LLVM would ignore it."""
    with signals.deferred(held_for_children=False) as caught:
        progress = _Progress(caught)
        try:
            with event.install_listener("numba:compile", progress):
                warm_up()
        finally:
            if progress.bar is not None:
                progress.bar.close()


def main() -> None:
    """The launch file's first process."""
    signals.exit_on_ending()
    compile_once()
