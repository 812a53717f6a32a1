from dataclasses import replace

import numpy as np
import pytest
from sample_maps import CAMERA, facing_wall, shifted, wall_frame

from splat_slam_ros.core.errors import InputError
from splat_slam_ros.core.frame import Scan
from splat_slam_ros.map.frame_codec import decode_frame, encode_frame

FRAME = wall_frame(-5, facing_wall())


@pytest.mark.parametrize("farthest", [1.0, 13.1, 13.2, 250.0])
def test_depth_is_kept_to_a_tenth_of_a_millimetre(farthest):
    depth = np.random.default_rng(0).uniform(0, farthest, FRAME.depth.shape).astype(np.float32)
    depth[0, 0] = farthest
    decoded = decode_frame(encode_frame(replace(FRAME, depth=depth)))
    np.testing.assert_allclose(decoded.depth, depth, rtol=2e-7, atol=1.001e-4)


def test_depth_that_is_no_measurement_becomes_zero():
    depth = FRAME.depth.copy()
    depth[0, :5] = np.nan, np.inf, -np.inf, -1, 1e30
    decoded = decode_frame(encode_frame(replace(FRAME, depth=depth)))
    assert decoded.depth[0, :6].tolist() == [0, 0, 0, 0, 0, 2]


def test_colour_camera_and_stamps_come_back():
    camera = replace(CAMERA, distortion=(0.2, -0.9, 0.0, 0.0, 1.1))
    decoded = decode_frame(encode_frame(replace(FRAME, camera=camera, depth_stamp_ns=0)))
    assert (decoded.stamp_ns, decoded.depth_stamp_ns, decoded.camera) == (-5, 0, camera)
    assert np.abs(decoded.color.astype(int) - FRAME.color).mean() < 1
    assert decoded.scan is None and decode_frame(encode_frame(FRAME)).depth_stamp_ns is None


@pytest.mark.parametrize("count", [0, 1, 500])
@pytest.mark.parametrize("timed", [False, True])
def test_a_scan_is_exact(count, timed):
    values = np.random.default_rng(1).normal(0, 40, (count, 4)).astype(np.float32)
    scan = Scan(values[:, :3], shifted(1, 2, 3), values[:, 3] if timed else None)
    decoded = decode_frame(encode_frame(replace(FRAME, scan=scan))).scan
    np.testing.assert_equal(vars(decoded), vars(scan))


def test_fuzzed_bytes_decode_or_are_refused():
    scan = Scan(np.ones((9, 3), np.float32), np.eye(4))
    data, random, refused = encode_frame(replace(FRAME, scan=scan)), np.random.default_rng(2), 0
    for trial in range(400):
        changed = bytearray(data[: random.integers(1, len(data))] if trial % 4 == 0 else data)
        for place in random.integers(0, min(len(changed), random.choice([320, 1 << 20])), 3):
            changed[place] = random.integers(256)
        try:
            assert decode_frame(bytes(changed)).depth.shape == FRAME.depth.shape
        except InputError:
            refused += 1
    assert 100 < refused < 400


def test_a_frame_keeps_its_place_in_the_rig():
    assert decode_frame(encode_frame(replace(FRAME, camera_index=3))).camera_index == 3


def test_ignored_pixels_come_back_beside_a_scan():
    ignored = np.random.default_rng(3).random(FRAME.depth.shape) < 0.3
    scan = Scan(np.ones((9, 3), np.float32), np.eye(4))
    decoded = decode_frame(encode_frame(replace(FRAME, ignored=ignored, scan=scan)))
    assert (decoded.ignored == ignored).all() and (decoded.scan.points == 1).all()
    assert decode_frame(encode_frame(FRAME)).ignored is None
