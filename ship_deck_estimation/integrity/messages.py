"""The warnings for the user, each with its remedy."""

from collections.abc import Iterator, Sequence

from ship_deck_estimation.fusion.landmarks import MIN_DEPRESSION_SINE
from ship_deck_estimation.fusion.layout import SURFACE_HEIGHT
from ship_deck_estimation.fusion.outputs import IMAGE_TIMEOUT_S, RANGE_TIMEOUT_S
from ship_deck_estimation.fusion.spot import SpotKeeper
from ship_deck_estimation.fusion.start import NO_DECK
from ship_deck_estimation.fusion.state import FilterState
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.integrity.faults import NAMES, FaultMode

GYROS_DISAGREE = (
    "The images and the gyros disagree, so nothing is usable: check that the vessel is in view and "
    "its images are not mirrored, then check mounts and stamps with 'rig-calib mounts'."
)
STALE_CALIBRATION = (
    "The saved calibration no longer fits, and is dropped. Save a new one once it is learnt."
)
LIDAR_IN_DOUBT = "disagrees with the images, as the IMUs lately did: the fault may be the camera's"
# delays of warnings: usual, and for a beam that fits nothing
_WARNING_DELAY_S, NO_SURFACE_DELAY_S = (
    2.0,
    8.0,
)


def of_exclusion(sensor: str, fault: str) -> str:
    """The warning that a sensor is excluded."""
    reason, _, remedy = fault.partition(": ")
    return f"The {NAMES[sensor]} {reason}, and is excluded: {remedy}."


def of_step(faults: Sequence[FaultMode]) -> str:
    """One of these steps has been learnt."""
    if len({fault.sensor for fault in faults}) > 1:
        return (
            "A bias, mount or clock has stepped, and is learnt again. "
            "The data do not tell on which sensor: check that all are tight."
        )
    return f"The {NAMES[faults[0].sensor]} {faults[0].message}. It is learnt again."


def of_disagreement(suspects: Sequence[FaultMode], imus_agree: bool) -> str:
    """No fault of the table explains an alarm."""
    of_ranges = bool(suspects) and suspects[0].sensor == "lidar"
    other = "ranges" if of_ranges else "inertial readings"
    hint = "If that lasts, check the lidar's mount. " * (of_ranges and imus_agree)
    return (
        f"The images and the {other} disagree, and no known fault explains it: "
        f"tracking starts over until they agree. {hint}See docs/integrity.md."
    )


def of_map(state: FilterState, waiting_s: float, reason: str, spots: SpotKeeper) -> Iterator[str]:
    """Why there is no deck, or no distance to it, once that has lasted."""
    if state.is_mapped and state.t > state.seen_t + _WARNING_DELAY_S:
        yield NO_DECK
    elif waiting_s > _WARNING_DELAY_S and not state.spot.chosen:
        yield reason
    elif state.is_mapped and spots.is_pending(state):
        yield (
            "The surface of the chosen spot is not known: "
            "choose a point that is in view, and further from its edges."
        )


def of_bow(state: FilterState) -> Iterator[str]:
    """A warning while the bow's direction is unknown."""
    if not state.deck.bow_known:
        yield "The bow is not known: it will be once the vessel has rolled or pitched enough."


def of_beam(state: FilterState, beam: Array) -> Iterator[str]:
    """A warning if the beam (3,) does not hit the deck."""
    if state.t > state.seen_t + IMAGE_TIMEOUT_S or not (
        state.deck.from_parallax or state.spot.chosen
    ):
        return
    unread_s = state.t - max(state.beam.fitted_t, state.begun_t)
    if state.normal @ state.R @ beam > -MIN_DEPRESSION_SINE:
        yield (
            "The lidar's beam does not point at the deck: "
            "check its mount, and that its frame's x axis is along the beam."
        )
    elif unread_s < RANGE_TIMEOUT_S:
        raised = state.x[SURFACE_HEIGHT] > 3 * state.P[SURFACE_HEIGHT, SURFACE_HEIGHT] ** 0.5
        if raised and state.spot.on_deck and not state.beam.on_deck:
            yield "The lidar's beam hits something on the deck. The scale is taken from that."
    elif state.beam.contradicted_s > _WARNING_DELAY_S or (
        unread_s > NO_SURFACE_DELAY_S and state.beam.missed_t > state.t - 1
    ):
        yield (
            "The lidar's readings fit no surface in view, and are left out: "
            "if its beam is clear, check its mount, its zero and its stamps."
        )
    elif (
        state.beam.missed_t > state.t - RANGE_TIMEOUT_S
        and state.t > state.begun_t + NO_SURFACE_DELAY_S / 2
    ):
        yield "The beam is blocked, or off the vessel: its readings are left out."
