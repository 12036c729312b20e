"""What can be set about one camera's odometry. This module imports nothing heavy."""

from dataclasses import dataclass, field

from ship_deck_estimation.config.settings import setting
from ship_deck_estimation.errors import InputError

WIDEST_FOV_DEG = {"pinhole": 150.0, "equidistant": 300.0, "mei": 240.0, "scaramuzza": 240.0}


@dataclass(frozen=True)
class OdometrySettings:
    """The defaults serve fisheyes and narrow lenses alike."""

    features: int = setting(400, "", "Most features followed at once", low=50, high=5000)
    widest_image_px: int = setting(
        1280, "px", "Larger images are binned until they fit", low=160, high=10000
    )
    fastest_flow_deg_s: float = setting(
        90.0, "°/s", "A match further than this from its prediction is rejected", low=1
    )
    least_correlation: float = setting(
        0.85, "", "A track ends when its patch matches its first view less well", low=0, high=1
    )
    window: int = setting(16, "keyframes", "Length of the local adjustment", low=6, high=100)
    lag_s: float = setting(2.0, "s", "How long a pose is refined before it is given out", low=0)


@dataclass(frozen=True)
class OdometryNodeSettings:
    """The parameters of the `camera_odometry` node."""

    image: str = setting("image_raw", "", "The Image or CompressedImage topic")
    camera_info: str = setting("", "", "The CameraInfo topic; empty for the one beside the images")
    imu: str = setting("", "", "An Imu topic on the same body, if there is one")
    lens: str = setting("", "", "A calibration file, in place of the CameraInfo")
    mask: str = setting("", "", "An image that is black where the camera is to be ignored")
    tracking: OdometrySettings = field(default_factory=OdometrySettings)


@dataclass(frozen=True)
class LensGuess:
    """An uncalibrated lens: its horizontal field of view, to about 10%, and its model's name."""

    fov_deg: float
    model: str = "pinhole"

    def __post_init__(self) -> None:
        if self.model not in WIDEST_FOV_DEG:
            raise InputError(f"There is no model '{self.model}': use {', '.join(WIDEST_FOV_DEG)}.")
        if not 5 <= self.fov_deg <= WIDEST_FOV_DEG[self.model]:
            raise InputError(
                f"A {self.model} lens spans 5° to {WIDEST_FOV_DEG[self.model]:g}°, not "
                f"{self.fov_deg:g}°: give --fov in degrees, and --model equidistant for a fisheye."
            )
