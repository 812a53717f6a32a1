"""Niantic's compressed splats, in version 3: the newest that is a plain gzip file."""

import gzip
import struct
from pathlib import Path

import numpy as np

from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Array
from splat_slam_ros.io.export.axes import Y_UP_FROM_MAP
from splat_slam_ros.io.export.splat_files import main_splats, opacities, to_bytes
from splat_slam_ros.map.atlas import Atlas
from splat_slam_ros.render.layout import COLOR, LOG_SCALE, PARAMETERS, POSITION, ROTATION

# Magic, version, count, degree of the harmonics, a position's fractional bits, flags.
_HEADER = struct.Struct("<4sIIBBBx")
_FRACTIONAL_BITS = 12  # a quarter of a millimetre, within 2 km
# The format stores 0.15 times the constant harmonic's coefficient, which leaves room beyond white.
_COLOR_SCALE = 0.15 / 0.28209479177387814


def write_spz(atlas: Atlas, path: Path) -> int:
    """Returns the number of splats."""
    params = np.concatenate([np.zeros((0, PARAMETERS), np.float32), *main_splats(atlas)])
    positions = params[:, POSITION] @ Y_UP_FROM_MAP.T
    whole_bits = int(np.abs(positions).max(initial=0) + 1).bit_length()
    bits = int(np.clip(23 - whole_bits, 0, _FRACTIONAL_BITS))
    fixed = np.clip(np.rint(positions * 2**bits), -(2**23), 2**23 - 1).astype("<i4")
    # The third scale, along the normal, is the least that the format has: 0.05 mm.
    scales = np.zeros((len(params), 3), np.uint8)
    scales[:, :2] = np.clip(np.rint((params[:, LOG_SCALE] + 10) * 16), 0, 255)
    with path.open("wb") as file, gzip.GzipFile("", "wb", 6, file, mtime=0) as stream:
        stream.write(_HEADER.pack(b"NGSP", 3, len(params), 0, bits, 0))
        for column in (
            fixed.reshape(-1, 1).view(np.uint8)[:, :3],
            to_bytes(opacities(params)),
            to_bytes((params[:, COLOR] - 0.5) * _COLOR_SCALE + 0.5),
            scales,
            _smallest_three(params[:, ROTATION]),
        ):
            stream.write(column.tobytes())
    return len(params)


def _smallest_three(wxyz: Array) -> Array:
    """Two bits name the largest of x, y, z and w; each other has a sign and nine bits."""
    turned = se3.quaternion_product(se3.quaternion_from_rotation(Y_UP_FROM_MAP), wxyz)
    xyzw = np.roll(turned, -1, axis=1)
    xyzw /= np.maximum(np.linalg.norm(xyzw, axis=1, keepdims=True), 1e-20)
    largest = np.abs(xyzw).argmax(axis=1)
    is_largest = np.arange(4) == largest[:, None]
    others = xyzw[~is_largest].reshape(-1, 3) * np.sign(xyzw[is_largest])[:, None]
    sizes = np.minimum(np.rint(np.abs(others) * np.sqrt(2) * 511), 511).astype(np.int64)
    fields = (others < 0) * 512 + sizes
    return (largest << 30 | fields[:, 0] << 20 | fields[:, 1] << 10 | fields[:, 2]).astype("<u4")
