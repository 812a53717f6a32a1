"""Small maps with known contents, built without tracking."""

from dataclasses import replace

import numpy as np

from splat_slam_ros.core import se3
from splat_slam_ros.core.camera import Camera
from splat_slam_ros.core.frame import Frame
from splat_slam_ros.core.messages import (
    Constraint,
    Correction,
    Exposure,
    InertialSpan,
    Keyframe,
    KeyframeNode,
    SelfCalibration,
    TrackedFrame,
)
from splat_slam_ros.core.pinhole import pixel_rays
from splat_slam_ros.map.atlas import Atlas
from splat_slam_ros.render import layout
from splat_slam_ros.render.layout import SPLAT_STATE

CAMERA = Camera(80, 60, 70.0, 70.0, 38.0, 31.0)
FIRST_STAMP_NS = 1_305_031_452_791_720_000
PERIOD_NS = 33_333_000
# The wall of `wall_map` is the plane x = WALL_X.
WALL_X = 2.0


def shifted(x=0.0, y=0.0, z=0.0):
    return se3.make_pose(np.eye(3), np.array([x, y, z]))


def facing_wall(y=0.0, z=0.0):
    return shifted(0.0, y, z) @ se3.BODY_FROM_OPTICAL


def wall_color(points):
    y, z = points[..., 1], points[..., 2]
    return np.stack([0.5 + 0.3 * np.sin(3 * y), 0.5 + 0.3 * np.cos(4 * z), 0.4 + 0.1 * y], axis=-1)


def wall_frame(stamp_ns, map_from_camera, camera=CAMERA):
    """What a pinhole camera sees of the wall, exactly."""
    rays = pixel_rays(camera) @ map_from_camera[:3, :3].T
    depth = (WALL_X - map_from_camera[0, 3]) / rays[..., 0]
    color = wall_color(map_from_camera[:3, 3] + rays * depth[..., None])
    return Frame(stamp_ns, np.rint(color * 255).astype(np.uint8), depth.astype(np.float32), camera)


def add_keyframe(atlas, frame, pose, *, submap=0, piece=0, velocity=None):
    """Also adds the tracked frame. Returns the keyframe's id."""
    key, edge = atlas.poses.newest + 1, None
    if key and atlas.poses.piece(key - 1) == piece:
        step = se3.orthonormalized(se3.inverse(atlas.poses[key - 1]) @ pose)
        edge = Constraint(key - 1, key, step, np.eye(6), "odometry")
    node = KeyframeNode(key, frame.stamp_ns, submap, piece, pose, edge, Exposure(), velocity)
    atlas.add_keyframe(Keyframe(node, frame))
    live = pose if piece == 0 else None
    atlas.frames.append(TrackedFrame(frame.stamp_ns, key, np.eye(4), live, Exposure()))
    return key


def add_splats(atlas, params, keyframe):
    state = np.zeros(len(params), SPLAT_STATE)
    state["keyframe"], state["last_seen"], state["distance"] = keyframe, keyframe, 2.0
    return atlas.splats.add(params, state, atlas.poses.nodes[keyframe].submap)


def wall_splats(spacing=0.04):
    y, z = np.meshgrid(np.arange(-2.0, 2.4, spacing), np.arange(-1.4, 1.4, spacing))
    params = np.zeros((y.size, layout.PARAMETERS), np.float32)
    params[:, layout.POSITION] = np.column_stack([np.full(y.size, WALL_X), y.ravel(), z.ravel()])
    params[:, layout.ROTATION] = (1.0, 0.0, -1.0, 0.0)  # turns the normal to -x
    params[:, layout.LOG_SCALE] = np.log(0.7 * spacing)
    params[:, layout.LOGIT_OPACITY] = 5.0
    params[:, layout.COLOR] = wall_color(params[:, layout.POSITION])
    return params


def wall_map(frames=12, camera=CAMERA):
    """A camera slides along a painted wall, 2 cm a frame. Every fourth frame is a keyframe."""
    atlas = Atlas()
    for index in range(frames):
        stamp, pose = FIRST_STAMP_NS + index * PERIOD_NS, wall_pose(index)
        if index % 4 == 0:
            add_keyframe(atlas, wall_frame(stamp, pose, camera), pose)
        else:
            relative = se3.inverse(atlas.poses[index // 4]) @ pose
            atlas.frames.append(TrackedFrame(stamp, index // 4, relative, pose, Exposure()))
    add_splats(atlas, wall_splats(), 0)
    return atlas


def wall_pose(index):
    return facing_wall(0.02 * index, 0.02 * np.sin(index))


def random_map(seed, keyframes=4, splats=200, camera=CAMERA):
    """Every field of a session holds a random value; the last keyframe is in its own piece."""
    random, atlas = np.random.default_rng(seed), Atlas()

    def pose():
        return se3.exp(random.normal(size=6))

    def exposure():
        return Exposure(*random.random(2).tolist())

    for key in range(keyframes):
        stamp, piece = FIRST_STAMP_NS + 2 * key * PERIOD_NS, int(key == keyframes - 1)
        frame = wall_frame(stamp, facing_wall(random.random()), camera)
        velocity = random.normal(size=6) if key % 2 else None
        add_keyframe(atlas, frame, pose(), submap=key // 2 + piece, piece=piece, velocity=velocity)
        if key % 2:
            wheels = Constraint(key - 1, key, pose(), random.normal(size=(6, 6)), "odometry")
            span = InertialSpan(
                random.random((key + 2, 7), np.float32) + 0.1, random.normal(size=6)
            )
            found = SelfCalibration(0.05, 0.9, (0.01, 0.02), (0.03, 0.04), (0.1, 0.2, 0.3))
            atlas.poses.add(
                replace(atlas.poses.nodes[key], wheels=wheels, inertial=span, calibration=found)
            )
        atlas.exposures[key] = exposure()
        live = None if piece else pose()
        atlas.frames.append(TrackedFrame(stamp + PERIOD_NS, key, pose(), live, exposure(), key))
        params = random.normal(size=(splats // keyframes, layout.PARAMETERS)).astype(np.float32)
        params[:, layout.LOG_SCALE] -= 4
        add_splats(atlas, params, key)
    edges = tuple(
        Constraint(0, keyframes - 2, pose(), random.normal(size=(6, 6)), kind)
        for kind in ("local", "refinement", "loop")
    )
    before = atlas.poses.as_correction()
    moved = np.array([pose() for _ in range(keyframes)])
    atlas.correct(Correction(seed + 1, before.keyframes, moved, before.pieces, edges, readout=0.03))
    atlas.extras["decoder"] = random.bytes(50)
    return atlas


def contents(atlas):
    """All that a session must keep, in a form that compares with ==."""

    def plain(value):
        if isinstance(value, np.ndarray):
            return value.round(12).tolist() if value.dtype == float else value.tolist()
        if isinstance(value, tuple | list):
            return list(map(plain, value))
        if hasattr(value, "__dataclass_fields__"):
            return {name: plain(field) for name, field in vars(value).items()}
        return value

    blocks = [block for placed in atlas.placed_blocks() for block in placed.blocks]
    return {
        "nodes": plain(list(atlas.poses.nodes.values())),
        "correction": plain(atlas.poses.as_correction()),
        "exposures": atlas.exposures,
        "frames": plain(atlas.frames),
        "blocks": plain(sorted(blocks, key=lambda block: block.id)),
        "images": [atlas.images.encoded(key) for key in atlas.poses.nodes],
        "extras": dict(atlas.extras),
    }
