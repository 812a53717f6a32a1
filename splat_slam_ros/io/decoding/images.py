"""Decodes colour and depth images, checking their declared size before anything is allocated."""

import io
import struct
import tokenize
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import cv2
import deflate
import numpy as np
import simplejpeg

from splat_slam_ros.core.arrays import Array
from splat_slam_ros.core.camera import MAX_IMAGE_SIDE
from splat_slam_ros.core.errors import InputError
from splat_slam_ros.io.decoding import png
from splat_slam_ros.io.recording import DamagedFrameError

MAX_FILE_BYTES = 512 << 20
_JPEG = b"\xff\xd8"
_NPY = b"\x93NUMPY"
_OTHER_FORMATS = ("TIFF", "BMP", "PPM", "WEBP")


def read_file(path: Path, what: str = "image") -> bytes:
    try:
        if not path.is_file():
            raise DamagedFrameError(f"missing {what}", f"{path} does not exist.")
        if path.stat().st_size > MAX_FILE_BYTES:
            limit = f"{path} is over the limit of {MAX_FILE_BYTES >> 20} MiB."
            raise DamagedFrameError(f"oversized {what}", limit)
        return path.read_bytes()
    except OSError as error:
        raise DamagedFrameError(f"unreadable {what}", f"{path}: {error.strerror}.") from None


def check_size(name: str, width: int, height: int) -> None:
    if not (0 < width <= MAX_IMAGE_SIDE and 0 < height <= MAX_IMAGE_SIDE):
        raise DamagedFrameError(
            "image size out of range",
            f"{name} declares {width}x{height} pixels; the limit is 1 to {MAX_IMAGE_SIDE} a side.",
        )


def decode_color(data: bytes, name: str) -> Array:
    """(H, W, 3) uint8 RGB."""
    with as_damage(name):
        if not data.startswith(_JPEG):
            return rgb_from_bgr(_decode(data, name))
        height, width, _, _ = simplejpeg.decode_jpeg_header(data, strict=False)
        check_size(name, width, height)
        try:
            return simplejpeg.decode_jpeg(data)
        except ValueError as error:
            # Many webcams pad their frames, which libjpeg remarks on but decodes in full.
            if "extraneous bytes" not in str(error):
                raise
            return simplejpeg.decode_jpeg(data, strict=False)


def decode_depth(data: bytes, name: str) -> Array:
    """(H, W) integers or floats, in the file's own unit."""
    if data.startswith(_JPEG):
        raise not_depth(name, "a JPEG picture")
    with as_damage(name):
        image = _decode_npy(data, name) if data.startswith(_NPY) else _decode(data, name)
    if image.ndim == 3:
        if image.itemsize == 1 or not np.array_equal(image[..., 0], image[..., 1], equal_nan=True):
            raise not_depth(name, "a colourised picture")
        image = image[..., 0]
    if image.itemsize == 1:
        raise not_depth(name, "an 8-bit picture")
    return image


def kind_of(data: bytes, name: str) -> str:
    """`depth` for one channel of 16 bits or more, else `grey` or `colour`."""
    with as_damage(name):
        if data.startswith(_JPEG):
            space = simplejpeg.decode_jpeg_header(data, strict=False)[2]
            return "grey" if space == "Gray" else "colour"
        if data.startswith(png.SIGNATURE):
            bits, is_grey = data[24], data[25] in (0, 4)
            if is_grey or bits <= 8:
                return "colour" if not is_grey else "depth" if bits == 16 else "grey"
        image = _decode_npy(data, name) if data.startswith(_NPY) else _decode(data, name)
    if image.ndim == 3 and not np.array_equal(image[..., 0], image[..., 1], equal_nan=True):
        return "colour"
    return "grey" if image.itemsize == 1 else "depth"


def not_depth(name: str, what: str) -> DamagedFrameError:
    return DamagedFrameError(
        "not a depth image",
        f"{name} is {what}, which holds no distances. "
        "Record the raw depth, as 16-bit integers or as floats.",
    )


def rgb_from_bgr(image: Array) -> Array:
    """From OpenCV's grey, BGR or BGRA, of 8 or 16 bits."""
    if image.dtype == np.uint16:
        image = (image >> 8).astype(np.uint8)
    if image.dtype != np.uint8:
        raise ValueError(f"colour of type {image.dtype}")
    return cv2.cvtColor(image, cv2.COLOR_GRAY2RGB if image.ndim == 2 else cv2.COLOR_BGR2RGB)


@contextmanager
def as_damage(name: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (
        ValueError,
        LookupError,
        TypeError,
        OSError,
        SyntaxError,
        struct.error,
        cv2.error,
        deflate.DeflateError,
    ) as error:
        raise DamagedFrameError(
            "damaged image", f"{name} is cut off, damaged or no image; copy it again."
        ) from error


def _decode(data: bytes, name: str) -> Array:
    if data.startswith(png.SIGNATURE):
        check_size(name, *png.size(data))
        if (grey := png.decode_grey_16(data)) is not None:
            return grey
    else:
        check_size(name, *_declared_size(data))
    image = cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_UNCHANGED)
    if image is None:
        raise ValueError("OpenCV cannot decode it")
    return image


def _declared_size(data: bytes) -> tuple[int, int]:
    """OpenCV cannot read a header without decoding what follows."""
    from PIL import Image

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            return Image.open(io.BytesIO(data), formats=_OTHER_FORMATS).size
    except Image.DecompressionBombError as error:
        raise ValueError("far too many pixels") from error


def _decode_npy(data: bytes, name: str) -> Array:
    stream, npy = io.BytesIO(data), np.lib.format
    first_version = npy.read_magic(stream) == (1, 0)
    read_header = npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0
    try:
        shape, by_columns, dtype = read_header(stream)
    except tokenize.TokenError as error:
        raise ValueError("the header is damaged") from error
    sides = [side for side in shape if side != 1]
    if len(sides) != 2 or dtype.kind not in "fiu":
        raise not_depth(name, f"an array of {dtype} with the shape {shape}")
    check_size(name, sides[1], sides[0])
    values = np.frombuffer(data, dtype, sides[0] * sides[1], stream.tell())
    return values.reshape(sides, order="F" if by_columns else "C")
