"""The cameras that the tracking node listens to."""

import time
from collections.abc import Callable, Iterator

from splat_slam_ros.ros.event_loop import EventLoop
from splat_slam_ros.ros.inputs.camera import CameraInput
from splat_slam_ros.ros.inputs.robot import NotYetError
from splat_slam_ros.settings.ros import RosSettings

# Seconds that the other cameras wait for the first one to start.
_FIRST_WAIT = 5.0
_SILENT_AFTER = 2.0


class RigInput:
    """`cameras` is in the order of their indices."""

    def __init__(self, loop: EventLoop, settings: RosSettings, warn: Callable[[str], None]) -> None:
        self.cameras = [CameraInput(loop, settings, prefix) for prefix in settings.camera_prefixes]
        self._warn = warn
        self._first_frame: str | None = None
        self._asked_at: float | None = None

    @property
    def pairs(self) -> int:
        return sum(camera.pairs for camera in self.cameras)

    @property
    def dropped(self) -> int:
        return sum(camera.dropped for camera in self.cameras)

    def waiting(self) -> list[CameraInput]:
        """Those that hold a pair, the oldest pair first."""
        stamps = {each: each.newest.stamp_ns for each in self.cameras if each.newest is not None}
        return sorted(stamps, key=stamps.__getitem__)

    def silent(self) -> Iterator[CameraInput]:
        """Those that give no frames while another does."""
        latest = max(camera.used_at for camera in self.cameras)
        return (camera for camera in self.cameras if latest - camera.used_at > _SILENT_AFTER)

    def first_frame(self, camera: CameraInput, frame: str) -> str:
        """The first camera's frame on TF. Takes each pair's camera, with its own frame."""
        if self._first_frame is None and camera is not self.cameras[0]:
            self._asked_at = self._asked_at or time.monotonic()
            missing = self.cameras[0].color.topic
            if time.monotonic() - self._asked_at < _FIRST_WAIT:
                raise NotYetError(f"Nothing has arrived on {missing}.")
            self._warn(
                f"{missing} was silent at the start, so {camera.color.topic} is the first camera: "
                "trajectory.txt follows it, and input.mask applies to it."
            )
            self.cameras.sort(key=lambda each: each is not camera)
        if camera is self.cameras[0]:
            self._first_frame = frame
        return self._first_frame or frame
