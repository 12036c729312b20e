"""Everything that decides a simulated deck recording."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ship_deck_estimation.config.settings import entries, override, setting
from ship_deck_estimation.errors import InputError
from ship_deck_estimation.geometry.arrays import Array, Mask

Intervals = tuple[float, ...]
"""Times in seconds: start, end, start, end, ..."""


@dataclass(frozen=True)
class Scenario:
    """A deck, a sea, a crane's sensors and their errors. Equal scenarios give equal samples."""

    seed: int = setting(0, "", "Decides the waves, the deck, the biases and the noise", low=0)
    duration_s: float = setting(25.0, "s", "Length of the recording", low=0.1, high=1e6)

    sea: float = setting(1.0, "", "Scales all motion: 0 is static, 1 rolls 1.8° RMS", low=0, high=5)
    crane_sea: float = setting(0.5, "", "The crane's ship's motion, over `sea`", low=0, high=2)
    slew_deg: float = setting(0.0, "°", "The crane slews this far to each side", low=0, high=90)
    vibration_deg: float = setting(
        0.07, "°", "Pitch vibration of the crane tip at 2 to 4 Hz, times its sea", low=0, high=5
    )
    turn_deg_s: float = setting(0.0, "°/s", "Both ships turn steadily, as one", low=-5, high=5)
    speed_m_s: float = setting(0.0, "m/s", "Both ships are under way, as one", low=0, high=15)
    motion_log: str = setting("", "", "The vessel rolls, pitches and heaves as in this log file")

    deck: str = setting(
        "cargo",
        "",
        "`cargo`, `helideck`, bare `plate`, or `planks` with no line across them",
        choices=("cargo", "helideck", "plate", "planks"),
    )
    deck_scale: float = setting(1.0, "", "Scales the deck of 40 m by 16 m", low=1, high=4)
    camber: float = setting(0.0, "", "The deck's camber, over its breadth", low=0, high=0.05)
    platform_m: float = setting(
        0.0, "m", "A helideck of this height stands under the beam", low=0, high=10
    )
    resting_load_m: float = setting(
        0.0, "m", "A ribbed load of this height rests under the beam", low=0, high=3
    )
    crew: int = setting(0, "", "People who walk about, through the beam too", low=0, high=20)
    containers: int = setting(5, "", "Containers on a cargo deck", low=0, high=30)
    askew: float = setting(0.0, "", "The share of containers that are rotated", low=0, high=1)
    cargo_in_beam: bool = setting(False, "", "A container stands at the end of the beam's path")
    load: bool = setting(False, "", "A load swings through the view and the beam")
    board: bool = setting(False, "", "An ArUco board, `5x7:0.6:0.15`, lies on the deck")

    height_m: float = setting(12.0, "m", "The camera's mean height over the deck", low=5, high=100)
    tilt_deg: float = setting(30.0, "°", "The view's angle from straight down", low=0, high=60)
    heading_deg: float = setting(10.0, "°", "The view's heading from the bow", low=-360, high=360)
    mounts: str = setting(
        "aligned",
        "",
        "The IMUs' axes: `aligned`, `turned` by quarter turns, or `random`",
        choices=("aligned", "turned", "random"),
    )
    tf_static: bool = setting(True, "", "The bag holds the mounts")

    width: int = setting(640, "px", "Image width", low=32, high=4096)
    height: int = setting(480, "px", "Image height", low=32, high=4096)
    lens: str = setting(
        "plumb_bob", "", "`plumb_bob` or `equidistant`", choices=("plumb_bob", "equidistant")
    )
    focal: float = setting(0.8, "widths", "Focal length", low=0.3, high=3)
    fov_deg: float = setting(0.0, "°", "If not 0, the view's width, for `focal`", low=0, high=115)
    distortion: float = setting(-0.08, "", "The first radial coefficient", low=-0.3, high=0.3)
    image_hz: float = setting(15.0, "Hz", "Image rate", low=0.1, high=240)
    image_latency_s: float = setting(0.03, "s", "Images arrive 1 to 1.5 times this late", low=0)
    glare: float = setting(0.0, "", "The sun in a wet deck; 1 burns out a patch", low=0, high=10)
    blur_px: float = setting(0.0, "px", "Defocus, as a Gaussian's sigma", low=0, high=50)
    light: float = setting(1.0, "", "Brightness; at 0.1 the deck is near the noise", low=0, high=4)

    imu_hz: float = setting(100.0, "Hz", "Rate of both IMUs", low=1, high=2000)
    gyro_noise_deg: float = setting(0.01, "°/s/√Hz", "Gyro noise density", low=0)
    gyro_bias_deg_s: float = setting(0.4, "°/s", "RMS bias per axis; 1% of it wanders", low=0)
    force_noise: float = setting(0.002, "m/s²/√Hz", "Accelerometer noise density", low=0)
    force_bias_m_s2: float = setting(0.02, "m/s²", "RMS accelerometer bias per axis", low=0)
    scale_error: float = setting(0.001, "", "RMS scale error of each IMU axis", low=0, high=0.1)
    crane_imu_offset_s: float = setting(0.0, "s", "Crane IMU: true time = stamp + this")
    deck_imu_offset_s: float = setting(0.0, "s", "Deck IMU: true time = stamp + this")
    deck_imu_latency_s: float = setting(0.003, "s", "Its samples arrive this late, as above", low=0)
    lidar: bool = setting(True, "", "There is a lidar")
    lidar_hz: float = setting(100.0, "Hz", "Lidar rate", low=1, high=2000)
    lidar_noise_m: float = setting(0.018, "m", "Lidar noise", low=0)
    sighting_noise_deg: float = setting(0.03, "°", "Per axis, where no image is rendered", low=1e-6)

    blind_s: tuple[float, ...] = setting(
        (), "s", "Images show only spray: start, end, start, end, ..."
    )
    no_images_s: tuple[float, ...] = setting((), "s", "The camera sends nothing")
    no_lidar_s: tuple[float, ...] = setting((), "s", "The lidar sends nothing")
    no_crane_imu_s: tuple[float, ...] = setting((), "s", "The crane's IMU sends nothing")
    no_deck_imu_s: tuple[float, ...] = setting((), "s", "The deck's IMU sends nothing")

    mru_offset_s: float = setting(1.7, "s", "The MRU's log: true time = stamp + this")
    mru_askew_deg: float = setting(0.4, "°", "The MRU leans against the deck", low=0, high=20)
    mru_lever_m: float = setting(9.0, "m", "It lies this far from the deck's origin", low=0)

    faults: str = setting("", "", "Sensor faults: `KIND:START:END:SIZE` or `random`, with commas")
    busy: float = setting(0.0, "", "A busy computer drops, delays and reorders", low=0, high=5)

    landmarks: bool = setting(
        False, "", "Where no image is rendered, the camera also gives patches and lines"
    )
    installation: float = setting(
        0.0, "", "Adds the faults of an ordinary installation, this many times", low=0, high=3
    )
    focal_error: float = setting(
        0.0, "", "Relative error of the given focal length", low=-0.2, high=0.2
    )
    k1_error: float = setting(0.0, "", "Error of the given k1", low=-0.1, high=0.1)
    lidar_error_deg: float = setting(0.0, "°", "The given beam is this far off", low=0, high=90)
    imu_error_deg: float = setting(
        0.0, "°", "Each IMU's given rotation is this far off", low=0, high=180
    )
    imu_error_m: float = setting(0.0, "m", "Each IMU's given place is this far off", low=0, high=10)
    camera_offset_s: float = setting(
        0.0, "s", "Camera: true time of the middle row = stamp + this", low=-10, high=10
    )
    lidar_offset_s: float = setting(0.0, "s", "Lidar: true time = stamp + this", low=-10, high=10)
    deck_imu_drift_ppm: float = setting(
        0.0, "ppm", "The deck IMU's offset grows at this rate", low=-1e4, high=1e4
    )
    readout_s: float = setting(
        0.0, "s", "Rolling shutter: from the top row to the bottom row", low=-0.1, high=0.1
    )
    exposure_s: float = setting(0.0, "s", "Exposure time, for motion blur", low=0, high=0.1)
    crane_gyro_bias_deg_s: float = setting(
        0.0, "°/s", "Added to the crane gyro bias", low=0, high=50
    )
    deck_gyro_bias_deg_s: float = setting(0.0, "°/s", "Added to the deck gyro bias", low=0, high=50)
    imu_gap_period_s: float = setting(
        0.0, "s", "Each IMU has one gap of 0.2 s in every such period; 0 for none", low=0, high=1e6
    )
    line_scatter_deg: float = setting(
        0.0, "°", "RMS error in the direction of each line on the deck", low=0, high=1
    )
    knocked: str = setting(
        "lidar",
        "",
        "What a knock rotates: `lidar`, `crane_imu` or `deck_imu`",
        choices=("lidar", "crane_imu", "deck_imu"),
    )
    knock_s: float = setting(0.0, "s", "When it is knocked", low=0)
    knock_deg: float = setting(0.0, "°", "The knock's angle; no gyro measures it", low=0, high=90)

    lift: bool = setting(
        False, "", "The crane makes a lift, hoisting between `height_m` and `lowest_m`"
    )
    lowest_m: float = setting(6.0, "m", "The camera's lowest height in a lift", low=5, high=100)
    start_on_cargo: bool = setting(False, "", "The lift starts with the beam on a container")
    set_down: str = setting(
        "near",
        "",
        "Where the lift's load lands: `near` the beam, `in_beam`, or `none`",
        choices=("near", "in_beam", "none"),
    )
    drift_m: float = setting(
        0.0, "m", "The vessel drifts up to this far to each side", low=0, high=10
    )
    sea_returns: float = setting(
        0.0, "", "The share of the pulses that the sea returns", low=0, high=1
    )

    def __post_init__(self) -> None:
        for entry in entries(self):
            if isinstance(entry.value, tuple) and len(entry.value) % 2:
                raise InputError(f"'{entry.name}' has a start without an end: give pairs of times.")

    @property
    def focal_px(self) -> float:
        """The true focal length."""
        widths = 0.5 / math.tan(math.radians(self.fov_deg) / 2) if self.fov_deg else self.focal
        return widths * self.width

    def random(self, purpose: str, index: int = 0) -> np.random.Generator:
        """A generator for one purpose, so that changing one thing leaves the others' draws."""
        return np.random.default_rng([self.seed, index, *purpose.encode()])


_TRIAL = {"duration_s": 40.0, "image_hz": 10.0}
_BARE = _TRIAL | {"deck": "plate", "deck_scale": 2.2, "containers": 0}
_BOLTED_ON = {"duration_s": 65.0, "image_hz": 10.0, "installation": 1.0}
_LIFT = {
    "duration_s": 90.0,
    "image_hz": 10.0,
    "lift": True,
    "height_m": 25.0,
    "tilt_deg": 25.0,
    "containers": 14,
    "askew": 0.3,
    "drift_m": 3.0,
    "sea_returns": 0.3,
}
PRESETS: dict[str, dict[str, Any]] = {
    "calm": {},
    "rough": {
        "duration_s": 50.0,
        "sea": 2.2,
        "slew_deg": 18.0,
        "containers": 8,
        "askew": 0.6,
        "load": True,
        "height_m": 11.0,
        "mounts": "turned",
        "width": 960,
        "height": 540,
        "distortion": -0.22,
        "image_hz": 10.0,
        "image_latency_s": 0.06,
        "deck_imu_latency_s": 0.02,
        "no_images_s": (30.0, 40.0),
    },
    "helideck": {"deck": "helideck", "tilt_deg": 0.0, "height_m": 14.0},
    "installed": _BOLTED_ON,
    "lift": _LIFT,
    "lift_from_cargo": _LIFT | {"start_on_cargo": True},
    "plate": _BARE,
    "planks": _TRIAL | {"deck": "planks", "containers": 0},
    "barge": _BARE | {"resting_load_m": 0.4, "crew": 4, "containers": 3, "askew": 1.0},
    "low_load": _TRIAL | {"resting_load_m": 0.3},
    "cambered": _TRIAL | {"camber": 0.02},
    "platform": _TRIAL | {"platform_m": 3.0, "height_m": 17.0},
    "harbour": _TRIAL | {"sea": 0.0, "crew": 4},
    "high": _BOLTED_ON | {"height_m": 45.0, "fov_deg": 37.0},
    "highest": _BOLTED_ON | {"height_m": 100.0, "fov_deg": 25.0, "deck_scale": 2.0},
    "no_lidar": _BOLTED_ON | {"lidar": False},
    "under_way": _BOLTED_ON | {"speed_m_s": 5.0, "turn_deg_s": 1.0, "force_bias_m_s2": 0.1},
}


def preset(name: str, seed: int = 0, **changes: Any) -> Scenario:
    """One of `PRESETS`, at the seed's heading, with changes."""
    if name not in PRESETS:
        raise InputError(f"There is no scenario '{name}': choose {', '.join(PRESETS)}.")
    scenario = override(Scenario(), {"seed": seed})
    heading_deg = scenario.random("heading").uniform(-180, 180)
    return override(scenario, {"heading_deg": heading_deg, **PRESETS[name], **changes})


def during(intervals: Intervals, t: Array | float) -> Mask:
    """Whether each time lies in one of the intervals."""
    starts, ends = np.reshape(intervals, (-1, 2)).T
    times = np.asarray(t)[..., None]
    return np.asarray(((starts <= times) & (times < ends)).any(axis=-1))
