"""What the solver needs of a measurement."""

from typing import Any, Protocol


class Factor(Protocol):
    """A keyframe's pose is GTSAM's Pose3, with the keyframe's id as its key."""

    @property
    def keyframes(self) -> tuple[int, ...]: ...

    def to_gtsam(self) -> Any: ...

    def other_variables(self) -> dict[int, Any]:
        """First guesses of its unknowns other than poses, such as a velocity, by GTSAM key."""
