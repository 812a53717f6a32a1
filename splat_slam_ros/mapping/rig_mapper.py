"""Shares the mapper's attention between the cameras of a rig."""

from collections.abc import Iterable

from splat_slam_ros.core.messages import (
    CameraPlace,
    MapUpdate,
    Message,
    PlaceMatch,
    TrackedFrame,
)
from splat_slam_ros.map.atlas import Atlas
from splat_slam_ros.mapping.mapper import Mapper
from splat_slam_ros.settings.config import Config

# A camera that has sent none of so many frames is silent, and loses its turn.
_RECENT_FRAMES = 60


class RigMapper(Mapper):
    """Trains round each camera in turn, and likewise sends the tracker what each one sees."""

    def __init__(self, config: Config, atlas: Atlas | None = None) -> None:
        super().__init__(config, atlas)
        self._cameras: dict[int, tuple[int, CameraPlace]] = {}  # each with its frame's number
        self._frames = self._steps = self._updates = 0

    def step(self, inbox: Iterable[Message], iterations: int) -> list[Message]:
        outbox = super().step(inbox, 0)
        if iterations:
            self._steps += 1
            self._turn_to(self._steps)
        return outbox + super().step((), iterations)

    def map_update(self) -> MapUpdate | None:
        if self._frames_to_update <= 0:
            self._updates += 1
            self._turn_to(self._updates)
        return super().map_update()

    def _receive(self, message: Message) -> Iterable[Message]:
        if isinstance(message, TrackedFrame):
            self._frames += 1
            if (place := message.taken_from) and place.keyframe in self.atlas.poses:
                self._cameras[place.camera_index] = self._frames, place
        elif isinstance(message, PlaceMatch):  # the rig was lost, so these are out of date
            self._cameras.clear()
        return super()._receive(message)

    def _turn_to(self, turn: int) -> None:
        places = [each for at, each in self._cameras.values() if self._frames - at < _RECENT_FRAMES]
        if places:
            place = places[turn % len(places)]
            self._place = place.keyframe, place.keyframe_from_camera
