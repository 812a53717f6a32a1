"""The pictures of `report.html`, as markup that holds no user's text."""

import base64
import math

import cv2
import numpy as np

from splat_slam_ros.core import pinhole, se3
from splat_slam_ros.core.arrays import Array, Pose
from splat_slam_ros.core.camera import Camera
from splat_slam_ros.core.lens import covering_pinhole, distort
from splat_slam_ros.io.export.splat_files import to_bytes
from splat_slam_ros.io.map_renderer import MapRenderer

_THUMBNAIL_WIDTH = 400
_COVER_HEIGHT, _COVER_SHAPE = 400, 2.2
_COVER_ZOOM = 1.1  # against the camera's height, since little is mapped above and below it
_COVER_CANDIDATES, _COVER_CELLS = 32, (5, 11)
_NEAR = 1.5  # metres
# Metres. From a keyframe's own pose, a painted render would be little else than its photo.
COVER_ASIDE = 0.15


def cover(renderer: MapRenderer, keyframes: list[int], points: Array) -> str:
    """A wide painted render, where a sample (N, 3) of the splats fills it and there is detail."""
    atlas = renderer.atlas
    own = renderer.camera_at(atlas.poses.nodes[keyframes[0]].stamp_ns)
    height = min(_COVER_HEIGHT, own.height)
    width = round(_COVER_SHAPE * height)
    focal = _COVER_ZOOM * own.fy * height / own.height
    camera = Camera(width, height, focal, focal, (width - 1) / 2, (height - 1) / 2)
    aside = se3.make_pose(np.eye(3), np.array([COVER_ASIDE, 0, 0]))

    def worth(key: int) -> float:
        # The more detail an image has, the worse it compresses.
        detail = len(atlas.images.encoded(key))
        return detail * _filled_share(camera, atlas.poses[key] @ aside, points) ** 4

    best = max(keyframes[:: len(keyframes) // _COVER_CANDIDATES + 1], key=worth)
    color = to_bytes(renderer.render(camera, atlas.poses[best] @ aside).color)
    return f'<img alt="A wide view of the map" src="{data_url(color)}">'


def _filled_share(camera: Camera, map_from_camera: Pose, points: Array) -> float:
    """What is near blocks the view and is the first to tear, so it counts for less."""
    seen = se3.transform_points(se3.inverse(map_from_camera), points)
    seen = seen[seen[:, 2] > 0.1]
    pixels, _ = pinhole.project(camera, seen)
    cells = np.floor(pixels[:, ::-1] / (camera.height, camera.width) * _COVER_CELLS)
    inside = ((cells >= 0) & (cells < _COVER_CELLS)).all(axis=1)
    nearest = np.full(_COVER_CELLS, np.inf)
    np.minimum.at(nearest, tuple(cells[inside].astype(int).T), seen[inside, 2])
    return float(np.minimum(nearest[np.isfinite(nearest)] / _NEAR, 1).sum() / nearest.size)


def comparison(renderer: MapRenderer, keyframe: int) -> str:
    """A keyframe's image, and the splats' own colour and depth from its pose."""
    atlas, frame = renderer.atlas, renderer.atlas.images[keyframe]
    width = min(_THUMBNAIL_WIDTH, frame.camera.width)
    size = (width, max(1, round(frame.camera.height * width / frame.camera.width)))
    camera, exposure = frame.camera.resized(*size), atlas.exposures[keyframe]
    drawn = renderer.render_pinhole(covering_pinhole(camera), atlas.poses[keyframe], inferred=True)
    images = {
        "Input": cv2.resize(frame.color, size, interpolation=cv2.INTER_AREA),
        "Splats": to_bytes(exposure.gain * distort(drawn.color, camera) + exposure.offset),
        "Depth": _colored_depth(distort(drawn.depth, camera, nearest=True)),
    }
    return "".join(f'<img alt="{name}" src="{data_url(rgb)}">' for name, rgb in images.items())


def _colored_depth(depth: Array) -> Array:
    drawn = depth > 0
    near, far = np.quantile(depth[drawn][::7], [0.02, 0.98]) if drawn.any() else (0.0, 1.0)
    nearness = to_bytes((far - depth) / max(far - near, 0.1))
    return cv2.applyColorMap(nearness, cv2.COLORMAP_VIRIDIS)[..., ::-1] * drawn[..., None]


def data_url(rgb: Array) -> str:
    jpeg = cv2.imencode(
        ".jpg", cv2.cvtColor(rgb, cv2.COLOR_RGB2BGR), [cv2.IMWRITE_JPEG_QUALITY, 88]
    )
    return "data:image/jpeg;base64," + base64.b64encode(jpeg[1]).decode()


def timing_chart(milliseconds: list[float]) -> str:
    """Where frames outnumber the chart's columns, each column shows its slowest."""
    left, width, height = 64, 926, 150
    starts = np.arange(0, len(milliseconds), len(milliseconds) // width + 1)
    values = np.maximum.reduceat(milliseconds, starts)
    # A few slow frames run off the top, and do not flatten the rest.
    top = round_number(max(float(np.quantile(values, 0.98)), 1.0))
    values = np.minimum(values, top)
    across, down = np.linspace(left, left + width, len(values)), 10 + height * (1 - values / top)
    points = " ".join(f"{x:.1f},{y:.1f}" for x, y in zip(across, down, strict=True))
    grid = "".join(
        f'<path d="M{left},{10 + height * (1 - share)}h{width}"/><text text-anchor="end" '
        f'x="{left - 6}" y="{14 + height * (1 - share)}">{top * share:g} ms</text>'
        for share in (0, 0.5, 1)
    )
    return (
        f'<svg class="chart" viewBox="0 0 1000 {height + 34}" role="img" '
        f'aria-label="Time for each frame">{grid}<polyline points="{points}"/>'
        f'<text x="{left}" y="{height + 28}">frame 1</text><text text-anchor="end" '
        f'x="{left + width}" y="{height + 28}">{len(milliseconds):,}</text></svg>'
    )


def round_number(least: float) -> float:
    """The first of 1, 2, 5, 10, 20... that is large enough."""
    decade = 10.0 ** math.floor(math.log10(least))
    return next(step * decade for step in (1, 2, 5, 10) if step * decade >= least)
