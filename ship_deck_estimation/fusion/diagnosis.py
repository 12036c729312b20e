"""What is amiss with the deck filter's inputs, in a user's words and with the remedy."""

import math
from collections.abc import Iterator, Sequence

from ship_deck_estimation.attitude.bow import Bow
from ship_deck_estimation.estimation.belief import Belief
from ship_deck_estimation.fusion.admission import Admission
from ship_deck_estimation.fusion.outputs import UNSEEN_S
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.position.beam import MIN_BEAM_COSINE
from ship_deck_estimation.position.surface import RestsOn

_BODIES = ("crane", "deck")
_JOLT_SAMPLES = 50
_NOTABLE_S = 2.0
# A lift takes this long from the first sight of the deck to clear deck.
_UNFOUND_S = 12.0
_SURFACES = {
    RestsOn.SEA: "The beam is on the sea: the distance needs it on the deck now and then.",
    RestsOn.CARGO: "The lidar's beam is blocked by something on the deck, and is left out.",
    RestsOn.LOAD: "The lidar's beam is blocked by the load, and is left out.",
}


def of_images(belief: Belief, admission: Admission) -> Iterator[str]:
    """Why the deck is not seen."""
    if belief.t - belief.seen_t < UNSEEN_S:
        return
    if admission.frozen:
        yield "The camera repeats one picture while the deck moves: restart its driver."
    elif admission.refused_s(belief.t) > _NOTABLE_S:
        yield "The lines in view do not move as the deck does: give the camera a clear view."
    elif belief.t - max(belief.seen_t, belief.begun_t) > _NOTABLE_S:
        yield "There is no deck in view."


def of_imus(
    rejected: Sequence[bool], askew_samples: Sequence[int], undecided: bool
) -> Iterator[str]:
    """The gyros and accelerometers that are set aside."""
    if undecided and not any(rejected):
        yield (
            "The gyros disagree with the images, and roll and pitch are withheld: "
            "check their mounts and delays with 'rig-calib mounts'."
        )
    for body, is_rejected, askew in zip(_BODIES, rejected, askew_samples, strict=True):
        if is_rejected:
            yield (
                f"The {body}'s gyro disagrees with the images, and is not used: "
                "check its mount and delay with 'rig-calib mounts'."
            )
        if askew > _JOLT_SAMPLES:
            yield (
                f"The {body}'s accelerometer does not point up, and is not used: "
                "check its mount and signs."
            )


def of_clocks(delay_s: float) -> Iterator[str]:
    """A delay of the images against both gyros, too long to be learnt."""
    if delay_s:
        yield (
            f"The images' stamps are about {delay_s:+.1f} s off the gyros', and the distance is "
            "withheld: set the clocks, or measure the offsets with 'rig-calib mounts'."
        )


def of_bow(bow: Bow, has_deck_gyro: bool) -> Iterator[str]:
    """A bow that the gyro has yet to show."""
    if bow.started and not bow.known and has_deck_gyro:
        yield (
            "The bow may be quarter turns off: "
            "it is known once the deck's gyro has felt enough roll or pitch."
        )


def of_beam(belief: Belief, beam: Array, tracked_s: float) -> Iterator[str]:
    """What the beam (3,) rests on, unless that is surely the deck, in view for so long."""
    surface = belief.surface
    unfound = surface.deck_t == -math.inf and tracked_s > _UNFOUND_S and surface.is_solid
    if belief.t - belief.seen_t < UNSEEN_S and -belief.R[2] @ beam < MIN_BEAM_COSINE:
        yield (
            "The lidar's beam does not point at the deck: "
            "check its mount, and that its frame's x axis is along the beam."
        )
    elif unfound and belief.t - belief.seen_t < UNSEEN_S:
        yield (
            "The lidar's readings do not follow the deck that is in view: move the beam onto clear "
            "deck. If it is there, check the lidar's mount, and its and the camera's stamps."
        )
    elif surface.rests_on in _SURFACES:
        yield _SURFACES[surface.rests_on]
    elif surface.rests_on is RestsOn.DECK and not belief.scale_proven and len(belief.patches):
        yield (
            "The beam's surface is taken for the deck on trust, as too little motion shows its "
            "height: see that the beam is on clear deck."
        )
