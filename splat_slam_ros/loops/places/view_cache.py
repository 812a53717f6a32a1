"""The keyframes' small views: the latest few as they are, and the others compressed on disk."""

import struct
from collections import OrderedDict

import cv2
import numpy as np

from splat_slam_ros.core.camera import Camera
from splat_slam_ros.loops.places.disk_store import DiskStore
from splat_slam_ros.map.packed_arrays import pack_words, unpack_words
from splat_slam_ros.sensors.view import View

_UNPACKED = 32
# Depth is stored as its logarithm, in steps of 0.05%, from 1 cm up.
_DEPTH_STEP, _NEAREST = 5e-4, 0.01
_DEPTH_OF_CODE = (_NEAREST * np.exp(_DEPTH_STEP * np.arange(2**16))).astype(np.float32)
_DEPTH_OF_CODE[0] = 0
_SIZES = struct.Struct("<II")  # of the colour and the depth, which the mask follows


class ViewCache:
    def __init__(self) -> None:
        self._views: OrderedDict[int, View] = OrderedDict()
        self._cameras: dict[int, Camera] = {}
        self._packed = DiskStore()

    def __getitem__(self, keyframe: int) -> View:
        if keyframe not in self._views:
            self[keyframe] = _unpack(self._packed[keyframe], self._cameras[keyframe])
        self._views.move_to_end(keyframe)
        return self._views[keyframe]

    def __setitem__(self, keyframe: int, view: View) -> None:
        self._views[keyframe], self._cameras[keyframe] = view, view.camera
        if len(self._views) > _UNPACKED:
            oldest, view = self._views.popitem(last=False)
            if oldest not in self._packed:
                self._packed[oldest] = _pack(view)


def _pack(view: View) -> bytes:
    bgr = cv2.cvtColor(view.color, cv2.COLOR_RGB2BGR)
    color = cv2.imencode(".jpg", bgr, [cv2.IMWRITE_JPEG_QUALITY, 92])[1]
    codes = np.rint(np.log(np.maximum(view.depth / _NEAREST, 1)) / _DEPTH_STEP).astype(np.uint16)
    depth, valid = pack_words(codes, differences=True), pack_words(np.packbits(view.valid))
    return _SIZES.pack(len(color), len(depth)) + color.tobytes() + depth + valid


def _unpack(data: bytes, camera: Camera) -> View:
    shape = (camera.height, camera.width)
    ends = _SIZES.size + np.cumsum(_SIZES.unpack_from(data))
    color, depth, mask = np.split(np.frombuffer(data, np.uint8), ends)
    bgr = cv2.imdecode(color[_SIZES.size :], cv2.IMREAD_COLOR)
    pixels = camera.height * camera.width
    codes = unpack_words(depth.data, "<u2", pixels, differences=True).reshape(shape)
    valid = np.unpackbits(unpack_words(mask.data, "u1", (pixels + 7) // 8))
    return View(
        camera,
        cv2.cvtColor(bgr, cv2.COLOR_BGR2RGB),
        _DEPTH_OF_CODE[codes],
        valid[: codes.size].reshape(shape).astype(bool),
    )
