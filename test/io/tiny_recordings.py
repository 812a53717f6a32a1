"""A few small frames with known values, saved in each layout."""

import struct
import zlib

import cv2
import numpy as np

from splat_slam_ros.core import se3
from splat_slam_ros.core.camera import Camera

COUNT = 12
CAMERA = Camera(64, 48, 60, 61, 30.5, 24.5)
INTRINSICS = (60, 61, 30.5, 24.5)
STAMPS = [1_305_031_452_791_720_000 + index * 33_333_000 for index in range(COUNT)]
NOMINAL_STAMPS = [round(index / 30, 6) * 10**9 for index in range(COUNT)]
CAMERA_YAML = """image_width: 64
image_height: 48
camera_matrix:
  rows: 3
  cols: 3
  data: [60, 0, 30.5, 0, 61, 24.5, 0, 0, 1]
distortion_model: plumb_bob
distortion_coefficients: {rows: 1, cols: 5, data: [0, 0, 0, 0, 0]}
"""


def color(index):
    return np.random.default_rng(index).integers(0, 256, (48, 64, 3), np.uint8)


def millimetres(index):
    depth = np.random.default_rng(100 + index).integers(2200, 3000, (48, 64), np.uint16)
    depth[:4] = 0
    return depth


def pose(index):
    return se3.exp(np.array([0.1, 0.02, 0.03, 0.01, 0.05, 0.02]) * index)


def seconds(stamp_ns):
    return f"{stamp_ns // 10**9}.{stamp_ns % 10**9 // 1000:06d}"


def matrix_text(matrix):
    return "".join(" ".join(map(repr, row)) + "\n" for row in np.asarray(matrix, float).tolist())


def encoded(suffix, image):
    return cv2.imencode(suffix, image[..., ::-1] if image.ndim == 3 else image)[1].tobytes()


def save(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    if isinstance(content, str):
        path.write_text(content, encoding="utf-8")
    elif path.suffix == ".npy":
        np.save(path, content)
    else:
        path.write_bytes(encoded(path.suffix.lower(), content))


def save_images(folder, color_name, depth_name, depth=millimetres):
    """The names are formats of `i` (the index) and `t` (the stamp in nanoseconds), or `s`."""
    for index, stamp in enumerate(STAMPS):
        fields = {"i": index, "t": stamp, "s": seconds(stamp)}
        save(folder / color_name.format(**fields), color(index))
        save(folder / depth_name.format(**fields), depth(index))
    return folder


def save_tum(folder, depth=lambda index: millimetres(index) * 5):
    save_images(folder, "rgb/{s}.png", "depth/{s}.png", depth)
    for kind in ("rgb", "depth"):
        lines = "".join(f"{seconds(stamp)} {kind}/{seconds(stamp)}.png\n" for stamp in STAMPS)
        save(folder / f"{kind}.txt", f"# timestamp filename\n{lines}")
    save(folder / "camera.yaml", CAMERA_YAML)
    return folder


def save_kitti(folder):
    for index in range(COUNT):
        save(folder / f"image_2/{index:06d}.png", color(index))
        (folder / "velodyne").mkdir(exist_ok=True)
        np.array([[5, 0, 0, 1]], "<f4").tofile(folder / f"velodyne/{index:06d}.bin")
    projection = CAMERA.matrix @ np.c_[np.eye(3), [0.06, 0, 0]]
    lidar = se3.inverse(se3.BODY_FROM_OPTICAL)[:3]
    save(
        folder / "calib.txt",
        f"P2: {matrix_text([projection.ravel()])}Tr: {matrix_text([lidar.ravel()])}",
    )
    save(folder / "times.txt", "".join(f"{index / 10:e}\n" for index in range(COUNT)))
    return folder


def sens_bytes(stamps_us, color_codec=1, depth_codec=1, enlarge=1):
    def matrices(camera):
        intrinsics = se3.make_pose(camera.matrix, np.zeros(3))
        return np.array([intrinsics, np.eye(4)], "<f4").tobytes()

    color_camera = CAMERA.resized(64 * enlarge, 48 * enlarge)
    parts = [struct.pack("<IQ4s", 4, 4, b"test"), matrices(color_camera), matrices(CAMERA)]
    sizes = (color_camera.width, color_camera.height, 64, 48)
    parts.append(struct.pack("<iiIIIIfQ", color_codec, depth_codec, *sizes, 1000, len(stamps_us)))
    for index, stamp in enumerate(stamps_us):
        picture = color(index).repeat(enlarge, 0).repeat(enlarge, 1)
        picture = encoded(".png", picture) if color_codec else picture.tobytes()
        depth = millimetres(index).tobytes()
        depth = zlib.compress(depth) if depth_codec else depth
        matrix = np.full((4, 4), -np.inf) if index == 1 else pose(index)
        parts.append(matrix.astype("<f4").tobytes())
        parts += [struct.pack("<QQQQ", stamp, stamp, len(picture), len(depth)), picture, depth]
    return b"".join(parts)


def assert_frames(source, indices=range(COUNT), stamps=STAMPS, camera=CAMERA):
    frames = list(source)
    assert [frame.stamp_ns for frame in frames] == [round(stamps[index]) for index in indices]
    for frame, index in zip(frames, indices, strict=True):
        assert frame.camera == camera
        assert np.array_equal(frame.color, color(index))
        assert np.allclose(frame.depth, millimetres(index) / 1000, atol=2e-4)


def without(*indices):
    return [index for index in range(COUNT) if index not in indices]
