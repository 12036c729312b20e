"""What the tracking nodes send each other."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from geometry_msgs.msg import PointStamped
from sensor_msgs.msg import JointState
from std_msgs.msg import UInt8MultiArray

from ship_deck_estimation import estimates
from ship_deck_estimation.cameras import lenses
from ship_deck_estimation.cameras.camera import Camera
from ship_deck_estimation.cameras.rectification import RectifiedLens
from ship_deck_estimation.estimates import FilterEstimate, RotationMeasurement
from ship_deck_estimation.geometry.arrays import Array
from ship_deck_estimation.nodes.links import Topic, Value
from ship_deck_estimation.nodes.packing import pack, unpack
from ship_deck_estimation.vision.features import Features


@dataclass(frozen=True)
class StampedFeatures:
    """What was found in one image. Read it with `features` or `rotation`.

    Attributes:
        seen: None where the deck was not seen.
        skipped_s: How much older the images were that were skipped just before this one.
    """

    stamp_ns: int
    frame: str
    camera: Camera
    seen: Features | None = None
    skipped_s: Sequence[float] = ()

    def features(self, t: float, camera: Camera) -> Features | None:
        """With the receiver's time, and its own instance of the camera."""
        return self.seen and replace(self.seen, t=t, camera=camera, rotation=self.rotation(t))

    def rotation(self, t: float) -> RotationMeasurement | None:
        """The lines' rotation alone."""
        return replace(self.seen.rotation, t=t) if self.seen and self.seen.rotation else None


@dataclass(frozen=True)
class StampedEstimate:
    """What a filter publishes. Use `stamp_ns`: the `t` of the parts counts from the sender's epoch.

    Attributes:
        frame: The optical frame.
        image_stamp_ns: That of the newest image that the filter has had.
        camera_offset_s: The camera's time offset: true time = an image's stamp + this.
        beam: (2, 3) the lidar's origin and direction in the optical frame, if they are known.
    """

    stamp_ns: int
    frame: str
    known: FilterEstimate
    image_stamp_ns: int = 0
    camera_offset_s: float = 0.0
    beam: Array | None = None


@dataclass(frozen=True)
class Hints:
    """From a filter to `vanishing_points`. Vectors are in the optical frame, or None if unknown.

    Attributes:
        skip: How many images the filter does not need after each one that it gets.
        rate: (3,) the camera's angular rate at the stamp.
        up: (3,) the rough vertical.
        watched: (K, 3) the rays around which to keep patches.
    """

    stamp_ns: int
    skip: int
    rate: Array | None
    up: Array | None
    watched: Array


@dataclass(frozen=True)
class FilterView:
    """What the operator's view shows of the filter, besides its estimate.

    Attributes:
        lines: (N, 2, 3) two points of each tracked line, from the spot, in the deck's axes.
        excluded: A line for each sensor that is not used, with the reason.
        problems: The filter's current problems, each with its remedy.
        warnings: What its node has logged lately, such as why a click was ignored.
    """

    lines: Array
    excluded: str = ""
    problems: Sequence[str] = ()
    warnings: Sequence[str] = ()


# The classes that a message may hold.
_PARTS = {
    kind.__name__: kind
    for kind in (
        *(StampedFeatures, StampedEstimate, Hints, FilterView, Features, Camera, RectifiedLens),
        *vars(estimates).values(),
        *vars(lenses).values(),
    )
    if isinstance(kind, type) and kind.__module__.startswith("ship_deck_estimation.")
}


def _pack_features(image: StampedFeatures) -> Any:
    """Single precision resolves 0.0003 px, and halves the packets that a lossy link must carry."""
    if seen := image.seen:
        pixels, covariances = seen.pixels.astype(np.float32), seen.covariances.astype(np.float32)
        seen = replace(seen, ids=seen.ids.astype(np.uint32), pixels=pixels, covariances=covariances)
    return pack(replace(image, seen=seen))


def _packed(name: str, kind: type[Value], write: Callable[[Value], Any] = pack) -> Topic[Value]:
    return Topic(name, UInt8MultiArray, write, partial(unpack, kind=kind, parts=_PARTS))


FEATURES = _packed("features", StampedFeatures, _pack_features)
ESTIMATE = _packed("estimate", StampedEstimate)
ATTITUDE_ESTIMATE = _packed("attitude_estimate", StampedEstimate)
HINTS = _packed("hints", Hints)
FILTER_VIEW = _packed("filter_view", FilterView)
MOTION: Topic[Any] = Topic("motion", JointState)
SPOT_CHOICE: Topic[Any] = Topic("spot_choice", PointStamped)
