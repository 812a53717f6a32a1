"""Undoes the lens, the rolling shutter and the time between colour and depth."""

import numpy as np

from splat_slam_ros import _native
from splat_slam_ros.core.arrays import Array
from splat_slam_ros.core.frame import Frame
from splat_slam_ros.sensors.view import View, ViewMaker

# Motion is taken as steady between the colour's stamp and the depth's, up to this many seconds.
_LONGEST_DEPTH_LAG = 0.06
SHORTEST_READOUT = 0.004  # seconds; less is taken for a global shutter


class RgbdViewMaker(ViewMaker):
    def __call__(self, frame: Frame, velocity: Array | None = None, readout: float = 0.0) -> View:
        warp = self._warp_of(frame)
        velocity = np.zeros(6) if velocity is None else velocity
        lag = 0.0 if frame.depth_stamp_ns is None else (frame.depth_stamp_ns - frame.stamp_ns) / 1e9
        lag = lag if abs(lag) <= _LONGEST_DEPTH_LAG else 0.0
        depth = np.empty(warp.valid.shape, np.float32)
        readout = readout if abs(readout) > SHORTEST_READOUT else 0.0
        is_bent = readout or frame.camera.distortion
        color = np.empty((*depth.shape, 3), np.uint8) if is_bent else warp.color(frame.color)
        _native.resample_depth(
            frame.depth,
            warp.pinhole,
            warp.depth_sources,
            self._settings.min_depth,
            min(self._settings.max_depth, 1e6),
            (lag * velocity).tolist(),
            (readout * velocity).tolist(),
            depth,
            warp.shrunk(frame.color) if is_bent else color,
            color if is_bent else None,
        )
        valid = warp.valid_in(frame)
        if frame.ignored is not None:
            depth *= valid
        return View(warp.pinhole, color, depth, valid)
