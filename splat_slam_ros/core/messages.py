"""What the tracker, the mapper and the loop closer tell each other.

Fields are numbers, strings, arrays, tuples, None or frozen dataclasses of those, so one codec can
carry any message between hosts. Nobody writes to an array once it is in a message.
"""

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Array, Pose
from splat_slam_ros.core.frame import Frame

Worker: TypeAlias = Literal["tracking", "mapping", "loop_closure"]

# The piece of map that `map` is the frame of. Others begin when tracking stays lost.
MAIN_PIECE = 0


@dataclass(frozen=True)
class Exposure:
    """image = gain * map colour + offset, with colours from 0 to 1."""

    gain: float = 1.0
    offset: float = 0.0


@dataclass(frozen=True, eq=False)
class Constraint:
    """A measured pose between two keyframes."""

    first: int
    second: int
    first_from_second: Pose
    information: Array  # (6, 6), of the twist in first_from_second @ exp(twist)
    kind: Literal["odometry", "local", "refinement", "loop"]


@dataclass(frozen=True, eq=False)
class InertialSpan:
    """An IMU's readings between two keyframes, as if it sat in the camera's optical frame."""

    intervals: Array  # (N, 7) float32: the seconds, turn rate and acceleration of each
    biases: Array  # (6,) the gyroscope's and the accelerometer's, as the tracker has them


@dataclass(frozen=True)
class SelfCalibration:
    """What the tracker has found wrong with a camera's stated calibration, and puts right."""

    color_delay: float = 0.0  # seconds by which colour is older than its stamp says
    # A point at x in the depth image is at scale * x + shift + baseline / z in the colour image,
    # where both x are in focal lengths from the principal point.
    color_scale: float = 1.0
    color_shift: tuple[float, float] = (0.0, 0.0)
    color_baseline: tuple[float, float] = (0.0, 0.0)  # metres
    # Radians: the turn from the camera that TF states to the real one.
    mounting_tilt: tuple[float, float, float] = (0.0, 0.0, 0.0)

    @property
    def pairs_anew(self) -> bool:
        """Whether the delay is of a whole frame at 30 Hz, or more."""
        return abs(self.color_delay) > 0.03

    @property
    def registers(self) -> bool:
        return self.color_scale != 1 or any(self.color_shift + self.color_baseline)

    @property
    def stated_from_camera(self) -> Pose:
        return se3.exp(np.array((0.0, 0.0, 0.0, *self.mounting_tilt)))


@dataclass(frozen=True, eq=False)
class KeyframeNode:
    """A keyframe without its images."""

    id: int  # counts up from 0
    stamp_ns: int
    submap: int  # counts up from 0; a submap is a run of keyframes in one piece
    piece: int  # when it was made; `KeyframePoses` knows the piece that it is in now
    map_from_camera: Pose  # when it was made; likewise
    # From the keyframe that it was tracked from; None for the first of a piece. Receivers place a
    # keyframe by this, so one that crosses a correction still lands in the right place.
    odometry: Constraint | None
    exposure: Exposure
    velocity: Array | None = None  # (6,) twist for each second, in the camera's frame
    # The way from the keyframe whose id is one less, by outside odometry and by an IMU.
    wheels: Constraint | None = None
    inertial: InertialSpan | None = None
    calibration: SelfCalibration | None = None  # that its frame was corrected by


@dataclass(frozen=True, eq=False)
class Keyframe:
    node: KeyframeNode
    frame: Frame  # at the input's size and with its camera model


@dataclass(frozen=True, eq=False)
class CameraPlace:
    """Where one camera of a rig is."""

    camera_index: int
    keyframe: int
    keyframe_from_camera: Pose


@dataclass(frozen=True, eq=False)
class TrackedFrame:
    """An aligned frame. Its pose hangs on a keyframe, and so follows every correction."""

    stamp_ns: int
    keyframe: int
    keyframe_from_camera: Pose
    live_map_from_camera: Pose | None  # as first reported; None in a piece that had not joined
    exposure: Exposure
    correction: int = 0  # the version that the live pose was reported under
    # In a rig, the rest is the first camera's, and this is the frame's own. It is not saved.
    taken_from: CameraPlace | None = None


@dataclass(frozen=True, eq=False)
class Correction:
    """Keyframe poses, whole: the newest correction makes all earlier ones needless."""

    version: int
    keyframes: Array  # (K,) int32 ids
    map_from_keyframe: Array  # (K, 4, 4)
    pieces: Array  # (K,) int32
    constraints: tuple[Constraint, ...] = ()  # every edge in use, other than the nodes' odometry
    readout: float = 0.0  # seconds from an image's first row to its last, as learnt so far


@dataclass(frozen=True, eq=False)
class Block:
    """The splats of one cell of one submap. An empty block deletes its earlier versions."""

    id: int
    version: int
    submap: int
    params: Array  # (N, PARAMETERS) float32, in the map; see render/layout.py
    state: Array  # (N,) records; likewise


@dataclass(frozen=True, eq=False)
class PlacedBlocks:
    """Blocks, with the keyframe poses that their coordinates go with.

    A receiver whose poses differ, because of a correction, moves each splat by the difference.
    """

    blocks: tuple[Block, ...]
    keyframes: Array  # (K,) int32: every keyframe that one of the splats names
    map_from_keyframe: Array  # (K, 4, 4)


@dataclass(frozen=True, eq=False)
class MapUpdate:
    """Changes to the tracker's copy of the nearby map."""

    placed: PlacedBlocks


@dataclass(frozen=True, eq=False)
class BlockRequest:
    """Asks for every splat, active or not, that names one of these keyframes."""

    ticket: int
    keyframes: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class BlockReply:
    ticket: int
    placed: PlacedBlocks


@dataclass(frozen=True, eq=False)
class PlaceQuery:
    """A lost tracker asks where a frame was taken. It may ask again before an answer comes."""

    frame: Frame
    map_from_camera: Pose | None = None  # a user's rough hint
    last_keyframe: int | None = None  # where tracking was lost
    reach: float = 2.0  # metres that the camera can be from the hint, or else from that keyframe


@dataclass(frozen=True, eq=False)
class PlaceMatch:
    """The verified answer to a `PlaceQuery`. A query that fails gets no answer."""

    stamp_ns: int
    keyframe: int
    keyframe_from_camera: Pose


@dataclass(frozen=True, eq=False)
class Levelling:
    """Asks for a correction that moves the whole main piece, as when the floor is found."""

    keyframe: int
    map_from_keyframe: Pose  # where that keyframe should be


@dataclass(frozen=True)
class Mode:
    """Set by the user. Paused, frames are ignored; localising, the map does not change."""

    paused: bool = False
    localize: bool = False


@dataclass(frozen=True, eq=False)
class InitialPose:
    """The user's hint of where the camera is."""

    map_from_camera: Pose


@dataclass(frozen=True)
class Hello:
    """A worker that has just started asks the mapper for what it missed."""

    worker: Worker


@dataclass(frozen=True, eq=False)
class Resume:
    """The answer to `Hello`. For the loop closer, each keyframe follows as a `PastKeyframe`."""

    worker: Worker
    nodes: tuple[KeyframeNode, ...]
    correction: Correction


@dataclass(frozen=True, eq=False)
class PastKeyframe:
    """The images of a keyframe that `Resume` listed."""

    id: int
    frame: Frame


Message: TypeAlias = (
    Keyframe
    | TrackedFrame
    | Constraint
    | Correction
    | MapUpdate
    | BlockRequest
    | BlockReply
    | PlaceQuery
    | PlaceMatch
    | Levelling
    | Mode
    | InitialPose
    | Hello
    | Resume
    | PastKeyframe
)

_RECIPIENTS: dict[type, tuple[Worker, ...]] = {
    Keyframe: ("mapping", "loop_closure"),
    TrackedFrame: ("mapping",),
    Constraint: ("loop_closure",),
    Correction: ("tracking", "mapping"),
    MapUpdate: ("tracking",),
    BlockRequest: ("mapping",),
    BlockReply: ("loop_closure",),
    PlaceQuery: ("loop_closure",),
    PlaceMatch: ("tracking", "mapping"),
    Levelling: ("loop_closure",),
    Mode: ("tracking", "mapping"),
    InitialPose: ("tracking",),
    Hello: ("mapping",),
    PastKeyframe: ("loop_closure",),
}


def recipients(message: Message) -> tuple[Worker, ...]:
    return (message.worker,) if isinstance(message, Resume) else _RECIPIENTS[type(message)]
