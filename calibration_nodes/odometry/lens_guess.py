"""What a user knows of a lens that was never calibrated. This module imports nothing heavy."""

from dataclasses import dataclass

from ship_deck_estimation.errors import InputError

WIDEST_FOV_DEG = {"pinhole": 150.0, "equidistant": 300.0, "mei": 240.0, "scaramuzza": 240.0}


@dataclass(frozen=True)
class LensGuess:
    """The angle across the image's width, good to a tenth or so, and one of `WIDEST_FOV_DEG`."""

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
