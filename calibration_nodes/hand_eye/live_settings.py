"""The parameters of the `calibrator` node."""

from dataclasses import dataclass

from calibration_nodes.hand_eye.options import GYRO_READINGS, METHODS, POSE_READINGS, Options
from ship_deck_estimation.config.settings import setting
from ship_deck_estimation.errors import InputError


@dataclass(frozen=True)
class CalibratorSettings:
    """What to calibrate, when, and where the result goes."""

    reference: str = setting(
        "",
        "",
        "A topic, or `/tf:WORLD:FRAME`. Empty: the one Odometry topic that is no camera's, "
        "or else the first topic of poses by name.",
    )
    sensors: str = setting(
        "",
        "",
        "The same, separated by commas. Empty: every other topic of poses, of fixes or of an IMU.",
    )
    out: str = setting("calibration", "", "The folder for `calibration.yaml` and `report.html`.")
    scale: bool = setting(False, "", "Estimate each sensor's scale, as a single camera needs.")
    same_clock: bool = setting(False, "", "Hold every time offset at zero.")
    priors: str = setting(
        "", "m", "`SENSOR X Y Z`, separated by commas: positions for what the motion does not show."
    )
    method: str = setting(METHODS[0], "", "The solver.", choices=METHODS)
    report: bool = setting(True, "", "Write `report.html`.")
    publish_tf: bool = setting(True, "", "Publish the mounts on `/tf_static`.")
    advice_period_s: float = setting(
        5.0, "s", "The pause between trial solves, which tell what motion is missing.", low=0.1
    )
    idle_s: float = setting(
        3.0, "s", "After this long a silence the data has ended, and is solved. 0: never.", low=0.0
    )
    exit_when_done: bool = setting(False, "", "Exit once the data has ended and is solved.")
    read: str = setting("", "", "`SENSOR HOW`, separated by commas: as `--read`.")

    def readings(self) -> list[tuple[str, str]]:
        """The entries of `read`."""
        entries = [entry.split() for entry in self.read.split(",") if entry.strip()]
        if any(len(e) != 2 or e[1] not in POSE_READINGS | GYRO_READINGS for e in entries):
            raise InputError(
                f"The parameter 'read' is '{self.read}': give it as 'ins negated-roll'."
            )
        return [(name, reading) for name, reading in entries]

    def sources(self) -> list[str]:
        """The entries of `sensors`."""
        return self.sensors.replace(",", " ").split()

    def options(self) -> Options:
        """The solver's options."""
        try:
            entries = [entry.split() for entry in self.priors.split(",") if entry.strip()]
            priors_m = {name: [float(number) for number in xyz] for name, *xyz in entries}
        except ValueError:
            raise InputError(
                f"The parameter 'priors' is '{self.priors}': give it as 'lidar 1.2 0 2.5'."
            ) from None
        return Options(self.scale, 0.0 if self.same_clock else None, priors_m, self.method)
