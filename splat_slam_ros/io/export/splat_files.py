"""The splats of the main piece, in the formats that other programs read."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from splat_slam_ros.core.arrays import Array
from splat_slam_ros.core.messages import MAIN_PIECE
from splat_slam_ros.map.atlas import Atlas
from splat_slam_ros.render.harmonics import Harmonics, coefficients_of
from splat_slam_ros.render.layout import (
    COLOR,
    LOG_SCALE,
    LOGIT_OPACITY,
    PARAMETERS,
    POSITION,
    ROTATION,
)

PLY_FIELDS = (
    *("x", "y", "z", "nx", "ny", "nz", "f_dc_0", "f_dc_1", "f_dc_2", "opacity"),
    *("scale_0", "scale_1", "scale_2", "rot_0", "rot_1", "rot_2", "rot_3"),
)
# The constant spherical harmonic.
_SH0 = 0.28209479177387814
# Viewers draw 3D Gaussians, so a flat splat gets this standard deviation along its normal.
THICKNESS = 1e-5
_SPLAT = np.dtype(
    [("position", "<f4", 3), ("scale", "<f4", 3), ("rgba", "u1", 4), ("rotation", "u1", 4)]
)
# Fainter splats only tint a surface, and would be stray points in a cloud.
_SOLID_OPACITY = 0.3


def main_splats(atlas: Atlas, *, inferred: bool = True) -> Iterator[Array]:
    """Parameters (N, PARAMETERS), a submap at a time."""
    for placed in atlas.placed_blocks(MAIN_PIECE, inferred=inferred):
        if placed.blocks:
            params = np.concatenate([block.params for block in placed.blocks])
            yield params if np.isfinite(params).all() else params[np.isfinite(params).all(axis=1)]


def splat_sample(atlas: Atlas, most: int, *, inferred: bool = True) -> Array:
    """All of the main piece, or an even share of a larger one, enlarged to cover as much."""
    stride = max(1, -(-atlas.splat_count // most))
    shares = (params[::stride].copy() for params in main_splats(atlas, inferred=inferred))
    sample = np.concatenate([np.zeros((0, PARAMETERS), np.float32), *shares])
    sample[:, LOG_SCALE] += np.log(stride) / 2
    return sample


def opacities(params: Array) -> Array:
    return 0.5 + 0.5 * np.tanh(params[:, LOGIT_OPACITY] / 2)


def to_bytes(shares: Array) -> Array:
    """From 0..1 to uint8."""
    return (np.clip(shares, 0, 1) * 255 + 0.5).astype(np.uint8)


def ply_rows(params: Array) -> Array:
    """(N, 17) float32, in the order of PLY_FIELDS."""
    columns = np.ascontiguousarray(params.T)
    rotation = columns[ROTATION]
    w, x, y, z = rotation / np.maximum(np.sqrt((rotation * rotation).sum(axis=0)), 1e-20)
    fields = [
        *columns[POSITION],
        *(2 * (x * z + w * y), 2 * (y * z - w * x), 1 - 2 * (x * x + y * y)),
        *(columns[COLOR] - 0.5) / _SH0,
        columns[LOGIT_OPACITY],
        *columns[LOG_SCALE],
        np.full(len(params), np.log(THICKNESS), np.float32),
        *(w, x, y, z),
    ]
    return np.ascontiguousarray(np.array(fields, "<f4").T)


def write_ply(atlas: Atlas, path: Path) -> int:
    """Returns the number of splats, as the other writers do."""
    count = terms = 0
    for params, coefficients in _with_harmonics(atlas):
        count, terms = count + len(params), max(terms, coefficients.shape[1])
    at = PLY_FIELDS.index("opacity")
    fields = (*PLY_FIELDS[:at], *(f"f_rest_{i}" for i in range(3 * terms)), *PLY_FIELDS[at:])
    header = ["ply", "format binary_little_endian 1.0", f"element vertex {count}"]
    header += [*(f"property float {name}" for name in fields), "end_header", ""]
    with path.open("wb") as stream:
        stream.write("\n".join(header).encode())
        for params, coefficients in _with_harmonics(atlas):
            rows = ply_rows(params)
            if terms:
                # Viewers want all the terms of red, then those of green and of blue.
                rest = Harmonics().in_map(params, _padded(coefficients, terms)).swapaxes(1, 2)
                rows = np.hstack([rows[:, :at], rest.reshape(-1, 3 * terms), rows[:, at:]])
            stream.write(rows.astype("<f4", copy=False).tobytes())
    return count


def _with_harmonics(atlas: Atlas) -> Iterator[tuple[Array, Array]]:
    """`main_splats`, and their coefficients (N, terms, 3)."""
    for placed in atlas.placed_blocks(MAIN_PIECE):
        if placed.blocks:
            params = np.concatenate([block.params for block in placed.blocks])
            each = [coefficients_of(block.state) for block in placed.blocks]
            terms, finite = max(one.shape[1] for one in each), np.isfinite(params).all(axis=1)
            yield params[finite], np.concatenate([_padded(one, terms) for one in each])[finite]


def _padded(coefficients: Array, terms: int) -> Array:
    missing = terms - coefficients.shape[1]
    return np.pad(coefficients, ((0, 0), (0, missing), (0, 0))) if missing else coefficients


def write_splat(atlas: Atlas, path: Path) -> int:
    """The 32-byte rows of web viewers, with the most visible first for those that stream."""
    tables = [np.zeros(0, _SPLAT)]
    for params in main_splats(atlas):
        rows, table = ply_rows(params), np.zeros(len(params), _SPLAT)
        table["position"], table["scale"] = rows[:, :3], np.exp(rows[:, 10:13])
        table["rgba"] = to_bytes(np.column_stack([params[:, COLOR], opacities(params)]))
        table["rotation"] = np.clip(np.rint(rows[:, 13:] * 128 + 128), 0, 255)
        tables.append(table)
    table = np.concatenate(tables)
    weight = table["scale"][:, 0] * table["scale"][:, 1] * table["rgba"][:, 3]
    path.write_bytes(table[np.argsort(-weight, kind="stable")].tobytes())
    return len(table)


def write_pcd(atlas: Atlas, path: Path) -> int:
    """The centres of the solid measured splats, with normals and PCL's packed colour."""
    tables = [np.zeros((0, 7), "<f4")]
    for params in main_splats(atlas, inferred=False):
        params = params[opacities(params) >= _SOLID_OPACITY]
        red, green, blue = to_bytes(params[:, COLOR]).astype("<u4").T
        packed = (red << 16 | green << 8 | blue).view("<f4")
        tables.append(np.column_stack([ply_rows(params)[:, :6], packed]))
    count = sum(map(len, tables))
    header = (
        "VERSION 0.7\nFIELDS x y z normal_x normal_y normal_z rgb\n"
        f"SIZE{' 4' * 7}\nTYPE{' F' * 7}\nCOUNT{' 1' * 7}\n"
        f"WIDTH {count}\nHEIGHT 1\nVIEWPOINT 0 0 0 1 0 0 0\nPOINTS {count}\nDATA binary\n"
    )
    path.write_bytes(b"".join([header.encode(), *(table.tobytes() for table in tables)]))
    return count
