"""The names of the published frames."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Frames:
    """All are children of the camera's frame, and named after the parameter `node.frame`."""

    plane: str

    @property
    def spot(self) -> str:
        """The deck's axes, at the landing spot."""
        return f"{self.plane}_spot"

    @property
    def hook(self) -> str:
        """The controller's axes, at the hook's suspension point."""
        return f"{self.plane}_hook"

    @property
    def view(self) -> str:
        """For rviz: level, at the landing spot, and held while the deck is lost."""
        return f"{self.plane}_view"
