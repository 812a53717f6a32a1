"""Reads ROS messages by their fields, so that those of rclpy and of bags are treated alike."""

import struct
from dataclasses import replace
from typing import Any, TypeAlias

import cv2
import numpy as np

from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Array, Pose
from splat_slam_ros.core.trajectory import SECOND_NS
from splat_slam_ros.core.transform_tree import TransformTree, frame_name
from splat_slam_ros.io.calibration import Calibration, opencv_distortion
from splat_slam_ros.io.decoding import images, png, rvl
from splat_slam_ros.io.recording import DamagedFrameError

Message: TypeAlias = Any

# Element type, channels, and the conversion to RGB. OpenCV names Bayer patterns by row two.
_COLOR_ENCODINGS = {
    "rgb8": ("u1", 3, None),
    "bgr8": ("u1", 3, cv2.COLOR_BGR2RGB),
    "8uc3": ("u1", 3, cv2.COLOR_BGR2RGB),
    "rgba8": ("u1", 4, cv2.COLOR_RGBA2RGB),
    "bgra8": ("u1", 4, cv2.COLOR_BGRA2RGB),
    "8uc4": ("u1", 4, cv2.COLOR_BGRA2RGB),
    "mono8": ("u1", 1, cv2.COLOR_GRAY2RGB),
    "8uc1": ("u1", 1, cv2.COLOR_GRAY2RGB),
    "rgb16": ("u2", 3, None),
    "bgr16": ("u2", 3, cv2.COLOR_BGR2RGB),
    "yuv422": ("u1", 2, cv2.COLOR_YUV2RGB_UYVY),
    "uyvy": ("u1", 2, cv2.COLOR_YUV2RGB_UYVY),
    "yuv422_yuy2": ("u1", 2, cv2.COLOR_YUV2RGB_YUY2),
    "yuyv": ("u1", 2, cv2.COLOR_YUV2RGB_YUY2),
    "bayer_rggb8": ("u1", 1, cv2.COLOR_BayerBG2RGB),
    "bayer_bggr8": ("u1", 1, cv2.COLOR_BayerRG2RGB),
    "bayer_gbrg8": ("u1", 1, cv2.COLOR_BayerGR2RGB),
    "bayer_grbg8": ("u1", 1, cv2.COLOR_BayerGB2RGB),
}
_DEPTH_ENCODINGS = {"16uc1": "u2", "mono16": "u2", "32fc1": "f4", "64fc1": "f8"}
# compressedDepth begins with a format number and the two terms of its inverse-depth quantisation.
_DEPTH_HEADER = struct.Struct("<iff")


def stamp_ns(message: Message) -> int:
    return int(message.header.stamp.sec) * SECOND_NS + int(message.header.stamp.nanosec)


def frame_id(message: Message) -> str:
    return frame_name(message.header.frame_id)


def is_depth(message: Message) -> bool:
    """Whether an Image or CompressedImage has one of depth's encodings."""
    if hasattr(message, "encoding"):
        return message.encoding.lower() in _DEPTH_ENCODINGS
    label = message.format.lower()
    is_grey_16 = bytes(message.data[:26]).startswith(png.SIGNATURE) and (
        bytes(message.data[24:26]) == b"\x10\0"
    )
    return "depth" in label or label.startswith(tuple(_DEPTH_ENCODINGS)) or is_grey_16


def color_image(message: Message) -> Array:
    """(H, W, 3) uint8 RGB from an Image or a CompressedImage."""
    if not hasattr(message, "encoding"):
        image = images.decode_color(bytes(message.data), "A compressed colour image")
        # This label means that the encoder, which expects BGR, was handed RGB.
        return image[..., ::-1].copy() if "compressed rgb" in message.format else image
    if message.encoding.lower() not in _COLOR_ENCODINGS:
        raise DamagedFrameError(
            "unknown encoding",
            f"The colour image has the encoding {message.encoding!r}. Use rgb8, bgr8, rgba8, "
            "bgra8 or mono8, and check that colour and depth are not swapped.",
        )
    element, channels, conversion = _COLOR_ENCODINGS[message.encoding.lower()]
    image = _pixels(message, element, channels)
    if element == "u2":
        image = (image >> 8).astype(np.uint8)
    with images.as_damage("A colour image"):
        return (
            np.require(image, None, ["C", "W"])
            if conversion is None
            else cv2.cvtColor(image, conversion)
        )


def depth_image(message: Message) -> Array:
    """(H, W) from an Image or a CompressedImage, in the message's own unit."""
    if not hasattr(message, "encoding"):
        return _compressed_depth(bytes(message.data), message.format.lower())
    if not is_depth(message):
        raise images.not_depth("The depth image", f"a picture encoded as {message.encoding!r}")
    return _pixels(message, _DEPTH_ENCODINGS[message.encoding.lower()], 1)[..., 0]


def _pixels(message: Message, element: str, channels: int) -> Array:
    width, height, step = int(message.width), int(message.height), int(message.step)
    images.check_size("An image", width, height)
    dtype = np.dtype((">" if message.is_bigendian else "<") + element)
    data, row = np.frombuffer(message.data, np.uint8), width * channels * dtype.itemsize
    if len(data) == height * row:
        step = row  # hand-written publishers often leave `step` out, or count it in pixels
    if step < row or len(data) < (height - 1) * step + row:
        raise DamagedFrameError(
            "damaged image",
            f"A {width}x{height} {message.encoding} image with a step of {step} has "
            f"{len(data)} bytes, which does not fit. Check its publisher.",
        )
    strides = (step, channels * dtype.itemsize, dtype.itemsize)
    return np.ndarray((height, width, channels), dtype, data, strides=strides)


def _compressed_depth(data: bytes, label: str) -> Array:
    name = "A compressed depth image"
    if "compresseddepth" not in label or data.startswith(png.SIGNATURE):
        return images.decode_depth(data, name)
    with images.as_damage(name):
        _, numerator, offset = _DEPTH_HEADER.unpack_from(data)
        body = data[_DEPTH_HEADER.size :]
        if label.rstrip().endswith("rvl"):
            width, height = struct.unpack_from("<II", body)
            images.check_size(name, width, height)
            values = rvl.decode(body[8:], width, height)
        else:
            values = images.decode_depth(body, name)
    if not label.startswith("32f"):
        return values
    with np.errstate(all="ignore"):
        return np.where(values > 0, numerator / (values.astype(np.float32) - offset), np.float32(0))


def calibration(info: Message, *, rectified: bool = False) -> Calibration:
    """From a CameraInfo. For a rectified image its projection holds, without distortion."""
    # ROS 1 spells the matrices in capitals.
    k, d, p = (getattr(info, name if hasattr(info, "k") else name.upper()) for name in "kdp")
    origin = f"The camera_info of {frame_id(info) or 'the camera'}"
    if (rectified or k[0] == 0) and p[0] != 0:
        pinhole, distortion = (p[0], p[5], p[2], p[6]), tuple[float, ...]()
    else:
        pinhole = (k[0], k[4], k[2], k[5])
        distortion = opencv_distortion(origin, info.distortion_model, d)
    size = (int(info.width), int(info.height)) if info.width and info.height else None
    whole = Calibration(origin, tuple(map(float, pinhole)), distortion, size)
    return _windowed(whole, info)


def _windowed(whole: Calibration, info: Message) -> Calibration:
    """Applies the region of interest and the binning."""
    fx, fy, cx, cy = whole.pinhole
    size, roi = whole.size, info.roi
    if roi.width and roi.height:
        size, cx, cy = (int(roi.width), int(roi.height)), cx - roi.x_offset, cy - roi.y_offset
    across, down = max(int(info.binning_x), 1), max(int(info.binning_y), 1)
    if (across, down) != (1, 1):
        fx, fy, cx, cy = fx / across, fy / down, (cx + 0.5) / across - 0.5, (cy + 0.5) / down - 0.5
        size = (size[0] // across, size[1] // down) if size else None
    return replace(whole, pinhole=(fx, fy, cx, cy), size=size)


def vector(value: Message) -> Array:
    return np.array([value.x, value.y, value.z], float)


def pose(position: Message, rotation: Message) -> Pose:
    """From a point and a quaternion. A quaternion of zeros gives NaN."""
    with np.errstate(all="ignore"):
        return se3.pose_from_xyzw(vector(position), np.append(vector(rotation), rotation.w))


def add_transforms(tree: TransformTree, message: Message, *, static: bool) -> None:
    """Adds a TFMessage."""
    for each in message.transforms:
        parent_from_child = pose(each.transform.translation, each.transform.rotation)
        stamp = None if static else stamp_ns(each)
        tree.add(each.header.frame_id, each.child_frame_id, parent_from_child, stamp)
