"""The deck tracker: the stages, wired together (Holen et al. 2021, figure 2)."""

from ship_deck_estimation.cameras.camera import Camera
from ship_deck_estimation.configuration import TrackerSettings
from ship_deck_estimation.estimates import DeckEstimate, Miss, Sighting
from ship_deck_estimation.filters.attitude import AttitudeFilter
from ship_deck_estimation.filters.gravity import GravityFilter
from ship_deck_estimation.filters.mount_check import MountCheck
from ship_deck_estimation.filters.plane import DeckPlane
from ship_deck_estimation.filters.range import RangeFilter
from ship_deck_estimation.mounts import Mounts
from ship_deck_estimation.recordings.samples import ImageSample, ImuSample, RangeSample
from ship_deck_estimation.vision.deck_finder import DeckFinder


class DeckTracker:
    """Samples go in as they arrive, each in its sensor's axes; `estimate` gives the deck."""

    def __init__(self, mounts: Mounts, settings: TrackerSettings | None = None) -> None:
        settings = settings or TrackerSettings()
        self.mounts = mounts
        self.vision = DeckFinder(settings.vision)
        self.attitude = AttitudeFilter(settings.attitude)
        self.range = RangeFilter(settings.range, mounts)
        self.gravity = GravityFilter(settings.gravity)
        self.plane = DeckPlane(settings.plane, has_lidar=mounts.lidar is not None)
        self.mount_check = MountCheck()

    def add_image(self, sample: ImageSample, camera: Camera) -> Sighting | Miss:
        """Look for the deck in an image."""
        seen = self.vision.update(sample, camera, self.attitude.up)
        if isinstance(seen, Sighting):
            self.add_sighting(seen)
        return seen

    def add_sighting(self, sighting: Sighting) -> None:
        """Take what an image has shown."""
        self.attitude.add_sighting(sighting)
        self.range.add_sighting(sighting)
        self.mount_check.add_sighting(sighting)

    def add_crane_imu(self, sample: ImuSample) -> None:
        """Take a sample of the IMU beside the camera, if its mount is known."""
        if self.mounts.crane_imu:
            sample = self.mounts.crane_imu.imu_sample(sample)
            self.attitude.add_crane_imu(sample)
            self.range.add_crane_imu(sample)
            self.mount_check.add_crane_imu(sample)

    def add_deck_imu(self, sample: ImuSample) -> None:
        """Take a sample of the IMU on the vessel, if its mount is known."""
        if self.mounts.deck_imu:
            sample = self.mounts.deck_imu.imu_sample(sample)
            self.attitude.add_deck_imu(sample)
            self.range.add_deck_imu(sample)
            self.gravity.add_deck_imu(sample)
            self.mount_check.add_deck_imu(sample)

    def add_range(self, sample: RangeSample) -> None:
        """Take a reading of the lidar."""
        if self.mounts.lidar:
            self.range.add_range(self.mounts.lidar.range_sample(sample))

    def estimate(self, t: float) -> DeckEstimate:
        """The deck at a time. Ask at 20 Hz or more: the range filter runs on these attitudes."""
        attitude = self.attitude.estimate(t)
        distance = self.range.update(attitude) if attitude and self.mounts.lidar else None
        return self.plane.update(t, attitude, distance, self.gravity.estimate(t))

    def problems(self) -> list[str]:
        """What is amiss as of the last estimate."""
        return self.attitude.problems() + self.range.problems() + self.mount_check.warnings()
