"""The tracked frames' exposures, brought up to date with the keyframes'."""

from dataclasses import replace

import numpy as np

from splat_slam_ros.core.messages import Exposure, TrackedFrame
from splat_slam_ros.map.atlas import Atlas


def with_final_exposures(atlas: Atlas) -> list[TrackedFrame]:
    """Each frame's exposure changes as those of the keyframes before and after it did."""
    nodes = atlas.poses.nodes
    frames = [frame for frame in atlas.frames if frame.keyframe in nodes]
    own = [i for i, frame in enumerate(frames) if frame.stamp_ns == nodes[frame.keyframe].stamp_ns]
    if not own:
        return frames
    # The change is of the map's colours: old map = scale * new map + shift.
    pairs = [(frames[i].exposure, atlas.exposures[frames[i].keyframe]) for i in own]
    every = np.arange(len(frames))
    scales = np.interp(every, own, [new.gain / old.gain for old, new in pairs]).tolist()
    shifts = np.interp(
        every, own, [(new.offset - old.offset) / old.gain for old, new in pairs]
    ).tolist()
    return [
        replace(frame, exposure=Exposure(old.gain * scale, old.offset + old.gain * shift))
        for frame, scale, shift in zip(frames, scales, shifts, strict=True)
        for old in [frame.exposure]
    ]
