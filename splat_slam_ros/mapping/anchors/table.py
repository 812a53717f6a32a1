"""The anchors. Each lies in the frame of the keyframe that made it, and so follows corrections."""

import numpy as np

from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Array
from splat_slam_ros.core.errors import InputError
from splat_slam_ros.render.layout import COLOR, LOG_SCALE, POSITION, ROTATION

SLOTS, FEATURES = 8, 32  # splats and features of an anchor
# A feature starts as its slots' colours, a rotation and two log scales; the last two start at 0.
COLORS_AT, ROTATION_AT, SCALES_AT = slice(0, 24), slice(24, 28), slice(28, 30)
GLOSS_AT = slice(30, 32)  # how brightness changes with the line of sight
# What is learnt: the features, then each slot's offset in voxels.
LEARNT = FEATURES + 3 * SLOTS
# A voxel's side is the power of two nearest to this many deviations of the splats in it.
_DEVIATIONS_ACROSS = 8.0

_STORED = np.dtype(
    [("cell", "<i4", 3), ("level", "i1"), ("alive", "u1"), ("learnt", "<f2", LEARNT)]
)
ANCHOR = np.dtype(
    [
        ("keyframe", "<i4"),
        ("centre", "<f4", 3),
        ("side", "<f4"),
        ("alive", "?", SLOTS),
        ("learnt", "<f4", LEARNT),
        ("moments", "<f4", (2, LEARNT)),  # Adam's
        ("steps", "<f4"),
        ("pull", "<f4", SLOTS),  # the running mean of the gradient on each slot's offset
    ],
    align=True,
)


def anchored(params: Array, keyframe: int) -> Array:
    """Anchors that decode to about these splats, which are in the keyframe's frame.

    Splats grow with distance, and so do voxels. One with too many splats gets several anchors.
    """
    sizes = params[:, LOG_SCALE].min(axis=1) / np.log(2)
    levels = np.rint(sizes + np.log2(_DEVIATIONS_ACROSS))
    sides = 2.0**levels
    cells = np.floor(params[:, POSITION] / sides[:, None])
    _, voxel = np.unique(np.column_stack([levels, cells]), axis=0, return_inverse=True)
    order = np.argsort(voxel.ravel(), kind="stable")
    params, sides, cells, voxel = params[order], sides[order], cells[order], voxel.ravel()[order]
    slots = (np.arange(len(voxel)) - np.searchsorted(voxel, voxel)) % SLOTS
    firsts, owners = np.flatnonzero(slots == 0), np.cumsum(slots == 0) - 1

    anchors = np.zeros(len(firsts), ANCHOR)
    anchors["keyframe"], anchors["side"] = keyframe, sides[firsts]
    anchors["centre"] = (cells[firsts] + 0.5) * sides[firsts, None]
    anchors["alive"][owners, slots] = True
    learnt, columns = anchors["learnt"], 3 * slots[:, None] + np.arange(3)
    learnt[owners[:, None], COLORS_AT.start + columns] = params[:, COLOR]
    learnt[owners[:, None], FEATURES + columns] = params[:, POSITION] / sides[:, None] - cells - 0.5
    learnt[:, ROTATION_AT] = params[firsts, ROTATION]
    scales = np.add.reduceat(params[:, LOG_SCALE] - np.log(sides)[:, None], firsts)
    learnt[:, SCALES_AT] = scales / anchors["alive"].sum(axis=1, keepdims=True)
    return anchors


def slot_positions(anchors: Array, map_from_keyframe: Array) -> Array:
    """(N, SLOTS, 3) in the map (equation 1)."""
    offsets = anchors["learnt"][:, FEATURES:].reshape(-1, SLOTS, 3)
    points = anchors["centre"][:, None] + offsets * anchors["side"][:, None, None]
    return se3.transform_points(map_from_keyframe, points.reshape(-1, 3)).reshape(points.shape)


def encode_anchors(anchors: Array) -> bytes:
    stored = np.empty(len(anchors), _STORED)
    stored["cell"] = np.floor(anchors["centre"] / anchors["side"][:, None])
    stored["level"] = np.rint(np.log2(anchors["side"]))
    stored["alive"] = np.packbits(anchors["alive"], axis=1)[:, 0]
    stored["learnt"] = anchors["learnt"]
    return stored.tobytes()


def check_anchors(data: bytes, keyframe: int) -> None:
    if len(data) % _STORED.itemsize:
        raise InputError(f"The anchors of keyframe {keyframe} are cut off; the map is damaged.")


def decode_anchors(data: bytes, keyframe: int) -> Array:
    stored = np.frombuffer(data, _STORED)
    anchors = np.zeros(len(stored), ANCHOR)
    anchors["keyframe"], anchors["side"] = keyframe, 2.0 ** stored["level"].astype(float)
    anchors["centre"] = (stored["cell"] + 0.5) * anchors["side"][:, None]
    anchors["alive"] = np.unpackbits(stored["alive"][:, None], axis=1)
    anchors["learnt"] = stored["learnt"]
    return anchors
