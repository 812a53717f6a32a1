"""What the apps' captures share: small depth with a confidence, ARKit's poses, and an IMU."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Array, Pose
from splat_slam_ros.core.camera import Camera
from splat_slam_ros.core.frame import Frame
from splat_slam_ros.core.trajectory import Trajectory
from splat_slam_ros.io.assembly import check_same_view, rgbd_frame
from splat_slam_ros.io.calibration import Calibration
from splat_slam_ros.io.decoding import depth_units
from splat_slam_ros.io.phones import views
from splat_slam_ros.io.phones.motion import Inertia, PhoneHints
from splat_slam_ros.io.recording import DamagedFrameError, Notes, Pair, Recording, Request

_Z_UP_FROM_ARKIT = se3.make_pose(np.array([[1.0, 0, 0], [0, 0, -1], [0, 1, 0]]), np.zeros(3))
# Focusing changes the focal length by a few per cent; more than this is a fault in the file.
_MOST_REFOCUS = 0.2
_LEAST_AGREEMENT = np.cos(np.radians(20))


@dataclass(frozen=True, eq=False)
class Shot:
    number: int
    stamp_ns: int
    arkit_from_camera: Pose | None = None  # of the stored image's optical frame
    pinhole: tuple[float, ...] | None = None


@dataclass(frozen=True, eq=False)
class Capture:
    shots: Sequence[Shot]
    inertia: Inertia | None = None

    def quarter_turns(self) -> int:
        """By the accelerometer. Without one, this is all that the phone's poses are asked."""
        return views.quarter_turns(self.inertia.ups() if self.inertia else self.arkit_ups())

    def arkit_ups(self) -> Array:
        poses = (shot.arkit_from_camera for shot in self.shots)
        return np.reshape([pose[1, :3] for pose in poses if pose is not None], (-1, 3))

    def upright_poses(self) -> dict[int, Pose]:
        """By stamp, in a world whose z points up."""
        stored_from_upright = se3.inverse(views.upright_from_stored(self.quarter_turns()))
        return {
            shot.stamp_ns: _Z_UP_FROM_ARKIT @ shot.arkit_from_camera @ stored_from_upright
            for shot in self.shots
            if shot.arkit_from_camera is not None
        }

    def trajectory(self) -> Trajectory | None:
        poses = self.upright_poses()
        return Trajectory.from_poses(list(poses), list(poses.values())) if poses else None


@dataclass(frozen=True)
class Images:
    """Each function takes a shot's number."""

    color_size: tuple[int, int]
    open_color: Callable[[], Callable[[int], Array]]  # anew for each pass, since video has a state
    depth: Callable[[int], Array]
    confidence: Callable[[int], Array | None]
    units_per_metre: float


def known_pose(position: Sequence[float], xyzw: Sequence[float]) -> Pose | None:
    if not (all(abs(value) < 1e6 for value in (*position, *xyzw)) and len(position) == 3):
        return None
    is_unit = 0.9 < sum(value * value for value in xyzw) < 1.1
    return se3.pose_from_xyzw(np.array(position), np.array(xyzw)) if is_unit else None


def usual_calibration(origin: str, shots: Sequence[Shot]) -> Calibration | None:
    """The median of the frames' own intrinsics."""
    pinholes = np.reshape([shot.pinhole for shot in shots if shot.pinhole], (-1, 4))
    pinholes = pinholes[(np.isfinite(pinholes) & (pinholes > 0)).all(axis=1)]
    return Calibration(origin, tuple(np.median(pinholes, axis=0))) if len(pinholes) else None


def phone_recording(
    kind: str, capture: Capture, images: Images, calibration: Calibration, request: Request
) -> Recording:
    stored = calibration.camera(*images.color_size, request.notes.warn)
    turns, poses = capture.quarter_turns(), capture.upright_poses()
    upright = views.upright_camera(stored, turns)
    _check_gravity(capture, request.notes)

    def load(read_color: Callable[[int], Array], shot: Shot) -> Frame:
        depth = _confident_depth(images, shot.number, request)
        check_same_view((depth.shape[1], depth.shape[0]), stored)
        color = read_color(shot.number)
        if color.shape[1::-1] != images.color_size:
            fault = f"Image {shot.number} is not {stored.width}x{stored.height}, as the others are."
            raise DamagedFrameError("image of another size", fault)
        placing = (stored if request.calibration else _focused(stored, shot), upright, turns)
        color, depth = views.upright_color(color, *placing), views.upright_depth(depth, *placing)
        return rgbd_frame(shot.stamp_ns, color, depth, upright)

    def pairs() -> Iterator[Pair]:
        read_color = images.open_color()
        motion = PhoneHints(capture.inertia, views.upright_from_stored(turns), poses, request.notes)
        for shot in capture.shots:
            hints = partial(motion.at, shot.stamp_ns)
            yield Pair(shot.stamp_ns, partial(load, read_color, shot), hints)

    return Recording(kind, len(capture.shots), pairs)


def _focused(usual: Camera, shot: Shot) -> Camera:
    values = (usual.fx, usual.fy, usual.cx, usual.cy)
    if shot.pinhole is None or not np.allclose(shot.pinhole, values, rtol=_MOST_REFOCUS):
        return usual
    fx, fy, cx, cy = shot.pinhole
    return replace(usual, fx=fx, fy=fy, cx=cx, cy=cy)


def _confident_depth(images: Images, number: int, request: Request) -> Array:
    """In metres. ARKit's lowest confidence marks its guesses: edges, glass and what is too far."""
    scale = request.depth_scale or images.units_per_metre
    depth = depth_units.to_metres(images.depth(number), scale)
    try:
        confidence = images.confidence(number)
        is_usable = confidence is None or confidence.size == depth.size
    except DamagedFrameError:
        confidence, is_usable = None, False
    if not is_usable:
        request.notes.warn("Confidence maps are missing or damaged; those frames keep all depth.")
    elif confidence is not None:
        depth[confidence.reshape(depth.shape) == 0] = 0
    return depth


def _check_gravity(capture: Capture, notes: Notes) -> None:
    if capture.inertia and len(ups := capture.arkit_ups()):
        felt, stated = capture.inertia.ups().mean(axis=0), ups.mean(axis=0)
        if felt @ stated < _LEAST_AGREEMENT * np.linalg.norm(felt) * np.linalg.norm(stated):
            notes.warn(
                "The IMU and the phone's poses disagree on which way is up. The IMU is believed; "
                "if the map lies on its side, remove the IMU's file."
            )
