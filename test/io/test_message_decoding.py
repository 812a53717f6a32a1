import array
import struct
from dataclasses import replace

import cv2
import numpy as np
import pytest
from bag_writer import Messages

from splat_slam_ros.core import se3
from splat_slam_ros.core.camera import Camera
from splat_slam_ros.core.errors import InputError
from splat_slam_ros.io.decoding import messages
from splat_slam_ros.io.decoding.point_clouds import scan_from_cloud
from splat_slam_ros.io.frame_builder import FrameBuilder
from splat_slam_ros.io.recording import DamagedFrameError

MAKE = Messages()
CAMERA = Camera(64, 48, 60, 61, 30.5, 24.5)
RGB = np.random.default_rng(0).integers(0, 256, (48, 64, 3), np.uint8)
MILLIMETRES = np.random.default_rng(1).integers(500, 4000, (48, 64), np.uint16)
MILLIMETRES[10:20, 5:30] = 0
STAMP = 1_700_000_000 * 10**9


def encoded(suffix, image):
    return cv2.imencode(suffix, image)[1].tobytes()


def build(depth, color=None, builder=None, **sensor):
    color = color or MAKE.image(5, RGB, "rgb8")
    calibration = messages.calibration(MAKE.info(0, CAMERA))
    return (builder or FrameBuilder()).rgbd(color, depth, calibration, **sensor)


@pytest.mark.parametrize("padding", [0, 5])
@pytest.mark.parametrize(
    ("encoding", "channels"),
    [("rgb8", [0, 1, 2]), ("bgr8", [2, 1, 0]), ("rgba8", [0, 1, 2, 1]), ("bgra8", [2, 1, 0, 1])],
)
def test_colour_encodings(encoding, channels, padding):
    image = MAKE.image(0, RGB[..., channels], encoding, padding=padding)
    assert np.array_equal(messages.color_image(image), RGB)


def test_mono_from_rclpys_array_type():
    image = MAKE.image(0, RGB[..., 0], "mono8", padding=3)
    image.data = array.array("B", image.data.tobytes())
    assert np.array_equal(messages.color_image(image), RGB[..., [0, 0, 0]])


@pytest.mark.parametrize("pattern", ["rggb", "bggr", "gbrg", "grbg"])
def test_bayer(pattern):
    cell = np.array([{"r": 200, "g": 100, "b": 30}[site] for site in pattern], np.uint8)
    image = MAKE.image(0, np.tile(cell.reshape(2, 2), (8, 8)), f"bayer_{pattern}8")
    assert messages.color_image(image)[8, 8].tolist() == [200, 100, 30]


def test_compressed_colour():
    png = MAKE.compressed(0, encoded(".png", RGB[..., ::-1]), "rgb8; png compressed bgr8")
    assert np.array_equal(messages.color_image(png), RGB)
    red = np.full((16, 16, 3), (0, 0, 250), np.uint8)
    jpeg = MAKE.compressed(0, encoded(".jpg", red), "jpeg")
    assert np.allclose(messages.color_image(jpeg), (250, 0, 0), atol=3)


@pytest.mark.parametrize("padding", [0, 3])
@pytest.mark.parametrize(
    ("dtype", "encoding", "unit"),
    [("<u2", "16UC1", 1), (">u2", "16UC1", 1), ("<f4", "32FC1", 1e-3), (">f4", "32FC1", 1e-3)],
)
def test_depth_encodings(dtype, encoding, unit, padding):
    frame = build(MAKE.image(7, (MILLIMETRES * unit).astype(dtype), encoding, padding=padding))
    assert np.allclose(frame.depth, MILLIMETRES / 1000, atol=1e-6)
    assert (frame.stamp_ns, frame.depth_stamp_ns, frame.camera) == (5, 7, CAMERA)


def test_float_millimetres_are_put_right_with_a_warning():
    builder = FrameBuilder()
    frame = build(MAKE.image(0, MILLIMETRES.astype("f4"), "32FC1"), builder=builder)
    assert np.allclose(frame.depth, MILLIMETRES / 1000)
    assert "read at 1000 instead" in builder.notes.warnings[0]


def test_values_that_are_no_distance_become_zero():
    depth = np.full((48, 64), 2.0, np.float32)
    depth[0, :4] = np.nan, np.inf, -np.inf, -1
    assert build(MAKE.image(0, depth, "32FC1")).depth[0, :5].tolist() == [0, 0, 0, 0, 2]


def rvl_encoded(depth):
    nibbles, values, previous, index = [], depth.ravel().tolist(), 0, 0

    def put(number):
        while number > 7:
            nibbles.append(number & 7 | 8)
            number >>= 3
        nibbles.append(number)

    while index < len(values):
        first = next((i for i in range(index, len(values)) if values[i]), len(values))
        end = next((i for i in range(first, len(values)) if not values[i]), len(values))
        put(first - index)
        put(end - first)
        for value in values[first:end]:
            put(2 * (value - previous) if value >= previous else 2 * (previous - value) - 1)
            previous = value
        index = end
    digits = "".join(f"{nibble:x}" for nibble in nibbles) + "0" * (-len(nibbles) % 8)
    words = [int(digits[i : i + 8], 16) for i in range(0, len(digits), 8)]
    return struct.pack(f"<II{len(words)}I", depth.shape[1], depth.shape[0], *words)


@pytest.mark.parametrize(
    ("label", "data"),
    [
        ("16UC1; compressedDepth", bytes(12) + encoded(".png", MILLIMETRES)),
        ("16UC1; compressedDepth png", bytes(12) + encoded(".png", MILLIMETRES)),
        ("16UC1; compressedDepth rvl", bytes(12) + rvl_encoded(MILLIMETRES)),
        ("png", encoded(".png", MILLIMETRES)),
    ],
    ids=["old", "png", "rvl", "plain"],
)
def test_compressed_depth(label, data):
    message = MAKE.compressed(0, data, label)
    assert messages.is_depth(message)
    assert np.array_equal(messages.depth_image(message), MILLIMETRES)


def test_compressed_float_depth_is_inverse_depth():
    numerator, offset = 10100.0, -1009.0
    codes = np.full((48, 64), numerator / 2.5 + offset, np.uint16)
    codes[0, 0] = 0
    data = struct.pack("<iff", 0, numerator, offset) + encoded(".png", codes)
    frame = build(MAKE.compressed(0, data, "32FC1; compressedDepth png"))
    assert frame.depth[0, :2].tolist() == [0, 2.5]


@pytest.mark.parametrize(
    ("depth", "words"),
    [
        (MAKE.image(0, RGB, "rgb8"), "holds no distances"),
        (MAKE.image(0, RGB[..., 0], "mono8"), "holds no distances"),
        (replace(MAKE.image(0, MILLIMETRES, "16UC1"), height=49), "does not fit"),
        (replace(MAKE.image(0, MILLIMETRES, "16UC1"), width=2**31), "limit"),
        (MAKE.image(0, MILLIMETRES[:30], "16UC1"), "aligned to colour"),
    ],
)
def test_unusable_depth_is_named(depth, words):
    with pytest.raises(DamagedFrameError, match=words):
        build(depth)


def test_a_covered_lens_still_gives_a_frame():
    assert not build(MAKE.image(0, MILLIMETRES * 0, "16UC1")).depth.any()


def test_smaller_depth_is_enlarged_without_blending():
    frame = build(MAKE.image(0, MILLIMETRES[:24, :32], "16UC1"))
    assert np.allclose(frame.depth, np.kron(MILLIMETRES[:24, :32], np.ones((2, 2))) / 1000)


def test_unregistered_depth_moves_into_the_colour_camera():
    depth_camera = Camera(100, 60, 60, 60, 49.5, 29.5)
    depth = np.full((60, 100), 3000, np.uint16)
    depth[25:35, 45:55] = 1000  # a square of 1/6 m, centred on the depth camera's axis
    frame = build(
        MAKE.image(0, depth, "16UC1", "depth"),
        depth_calibration=messages.calibration(MAKE.info(0, depth_camera)),
        color_from_depth=se3.make_pose(np.eye(3), [0.1, 0, 0]),
    )
    rows, columns = np.nonzero(np.isclose(frame.depth, 1))
    assert (columns.mean(), rows.mean()) == pytest.approx((30.5 + 6, 24.5), abs=0.5)
    assert len(rows) == pytest.approx(100, abs=11)
    # Beside the square lies what only the colour camera sees, and nothing is made up there.
    assert (frame.depth[22:27, 28:31] == 0).all()
    assert np.allclose(frame.depth[:15], 3)


def test_camera_info():
    camera = replace(CAMERA, distortion=(0.1, -0.2, 0.001, 0.002, 0.3))
    for make in (Messages(ros1=True), MAKE):
        info = make.info(0, camera)
        assert messages.calibration(info).camera(64, 48, pytest.fail) == camera
        assert messages.calibration(info, rectified=True).camera(64, 48, pytest.fail) == CAMERA
    info.binning_x = info.binning_y = 2
    assert messages.calibration(info).camera(32, 24, pytest.fail) == camera.resized(32, 24)


def test_uncalibrated_and_fisheye_cameras_are_named():
    blank = replace(MAKE.info(0, CAMERA), k=np.zeros(9), p=np.zeros(12))
    with pytest.raises(InputError, match=r"camera_info of optical.*focal length"):
        messages.calibration(blank).camera(64, 48, print)
    with pytest.raises(InputError, match="fisheye"):
        messages.calibration(MAKE.info(0, CAMERA, model="equidistant"))


def cloud(xyz, order="<", **extra):
    columns = dict(zip("xyz", np.array(xyz, f"{order}f4").T, strict=True)) | extra
    return MAKE.cloud(STAMP, np.rec.fromarrays(list(columns.values()), names=list(columns)))


@pytest.mark.parametrize(
    "field",
    [
        {"t": np.array([0, 4e7, 5e7, 9e7], "u4")},
        {"time": np.array([0, 0.04, 0.05, 0.09], "f4")},
        {"timestamp": STAMP / 1e9 + np.array([0, 0.04, 0.05, 0.09])},
        {"timestamp": STAMP + np.array([0, 4e7, 5e7, 9e7])},
        {"timestamp": 7000 + np.array([0, 0.04, 0.05, 0.09])},
    ],
)
def test_point_times_count_from_the_frames_stamp(field):
    message = cloud([[1, 2, 3], [np.nan, 0, 0], [0, 0, 0], [4, 5, 6]], **field)
    scan = scan_from_cloud(message, np.eye(4), STAMP + 10**7)
    assert scan.points.tolist() == [[1, 2, 3], [4, 5, 6]]
    assert np.allclose(scan.times, [-0.01, 0.08], atol=1e-6)


def test_big_endian_cloud_without_times():
    scan = scan_from_cloud(cloud([[1, 2, 3]], ">"), np.eye(4), STAMP)
    assert (scan.points.tolist(), scan.times) == ([[1, 2, 3]], None)


@pytest.mark.parametrize(("width", "words"), [(2, "cut off"), (2**31, "limit")])
def test_cloud_that_declares_too_much(width, words):
    with pytest.raises(DamagedFrameError, match=words):
        scan_from_cloud(replace(cloud([[1, 2, 3]]), width=width), np.eye(4), STAMP)


def test_scan_projects_through_the_lens_and_keeps_the_nearest_point():
    camera = replace(CAMERA, distortion=(-0.3, 0.0, 0.01, 0.02))
    seen = np.array([0.9, -0.5, 2.0])
    # The last is far outside the view, where this lens's polynomial folds back to the centre.
    in_camera = np.array([2 * seen, seen, 3 * seen, -seen, [1.8, 0, 1]])
    camera_from_lidar = se3.inverse(se3.BODY_FROM_OPTICAL)
    frame = FrameBuilder().lidar(
        MAKE.image(STAMP, RGB, "rgb8"),
        cloud(se3.transform_points(se3.BODY_FROM_OPTICAL, in_camera)),
        messages.calibration(MAKE.info(0, camera)),
        camera_from_lidar,
    )
    zero, lens = np.zeros(3), np.array(camera.distortion)
    column, row = cv2.projectPoints(seen[None], zero, zero, camera.matrix, lens)[0].ravel()
    assert np.argwhere(frame.depth).tolist() == [[round(row), round(column)]]
    assert frame.depth.max() == 2
    assert len(frame.scan.points) == 5
