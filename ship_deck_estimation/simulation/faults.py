"""Sensor faults, put into a stream of healthy samples. The truth stays as it was."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ship_deck_estimation.errors import InputError
from ship_deck_estimation.estimates import RotationMeasurement
from ship_deck_estimation.geometry.vectors import unit
from ship_deck_estimation.simulation.arrivals import Arrival
from ship_deck_estimation.simulation.fault_kinds import IMAGELESS, KINDS, FaultState
from ship_deck_estimation.vision.features import Features

_LENGTHS_S = (0.3, 10.0)
_EARLIEST_S, _RECOVERY_S = 12.0, 18.0
_FROM_START, _TO_END = 0.15, 0.3  # Shares of the random faults.


@dataclass(frozen=True)
class Fault:
    """One of `KINDS`, in the samples that arrive from `start_s` until `end_s`.

    `size` is in the kind's unit, and has a sign. The seed decides directions and noise.
    """

    kind: str
    start_s: float = 0.0
    end_s: float = math.inf
    size: float = 1.0
    seed: int = 0

    @property
    def sensors(self) -> tuple[str, ...]:
        """The sensors that the fault affects."""
        return KINDS[self.kind].sensors


def with_faults(arrivals: Iterable[Arrival], faults: Iterable[Fault]) -> Iterator[Arrival]:
    """The same stream with the faults in it. No sample is changed in place."""
    for fault in faults:
        arrivals = _with_fault(arrivals, fault)
    return iter(arrivals)


def random_faults(seed: int, duration_s: float, count: int = 1, kind: str = "") -> list[Fault]:
    """Faults that overlap in time. The first is of `kind`, if one is given.

    Most pass, in time for a recovery. Some stay to the end, and some are there from the start.
    """
    rng = np.random.default_rng([seed, *b"faults", *kind.encode()])
    latest_s = max(duration_s - _RECOVERY_S, duration_s / 2)
    start_s = rng.uniform(min(_EARLIEST_S, duration_s / 3), latest_s)
    start_s *= rng.random() >= _FROM_START
    kinds = [kind] * bool(kind) + [str(each) for each in rng.permutation([*KINDS]) if each != kind]
    faults = []
    for name in kinds[:count]:
        length_s = _log_uniform(rng, *_LENGTHS_S)
        end_s = math.inf if rng.random() < _TO_END else start_s + length_s
        size = _log_uniform(rng, KINDS[name].least, KINDS[name].most) * rng.choice([-1, 1])
        faults.append(Fault(name, start_s, end_s, float(size), int(rng.integers(2**31))))
        start_s += rng.uniform(0, length_s / 2)
    return faults


def parse_faults(text: str, seed: int, duration_s: float) -> list[Fault]:
    """`KIND:START:END:SIZE`, with commas between faults. What is left off the end is drawn.

    The exception is END: a fault with only a START stays. `random` is any kind.
    """
    parts = [part.strip().split(":") for part in text.split(",") if part.strip()]
    faults = random_faults(seed, duration_s, parts.count(["random"]))
    for kind, *words in (part for part in parts if part != ["random"]):
        if kind not in KINDS:
            raise InputError(f"There is no fault '{kind}': see `ship-deck simulate --list`.")
        try:
            given = dict(
                zip(("start_s", "end_s", "size")[: len(words)], map(float, words), strict=True)
            )
        except ValueError:
            given = {"end_s": math.nan}
        (fault,) = random_faults(seed, duration_s, kind=kind)
        fault = replace(fault, **{"end_s": math.inf, **given}) if given else fault  # type: ignore[arg-type]
        if not (fault.start_s < fault.end_s and math.isfinite(fault.size)):
            raise InputError(f"The fault '{kind}' has invalid numbers: write KIND:START:END:SIZE.")
        faults.append(fault)
    return faults


def _with_fault(arrivals: Iterable[Arrival], fault: Fault) -> Iterator[Arrival]:
    rng, kind = np.random.default_rng(fault.seed), KINDS[fault.kind]
    axis = unit(rng.normal(size=3))
    firsts: dict[str, Any] = {}
    for t, sensor, sample in arrivals:
        if sensor in kind.sensors and fault.start_s <= t < fault.end_s:
            first = firsts.setdefault(sensor, sample)
            if isinstance(sample, Features | RotationMeasurement) and kind.change not in IMAGELESS:
                raise InputError(f"The fault '{fault.kind}' needs images: render them.")
            sample = kind.change(
                sample, FaultState(fault.size, t - fault.start_s, first, axis, rng)
            )
        if sample:
            yield Arrival(t, sensor, sample)


def _log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return low * (high / low) ** rng.random()
