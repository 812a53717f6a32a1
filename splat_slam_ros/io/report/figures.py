"""The pictures of `report.html`, as markup that holds no user's text."""

import base64
import math

import cv2
import numpy as np

from splat_slam_ros.core import pinhole, se3
from splat_slam_ros.core.arrays import Array, Pose
from splat_slam_ros.core.camera import Camera
from splat_slam_ros.io.export.splat_files import splat_sample, to_bytes
from splat_slam_ros.io.map_renderer import MapRenderer
from splat_slam_ros.map.trajectories import loop_edges, main_keyframes
from splat_slam_ros.render.layout import PARAMETERS, POSITION, ROW
from splat_slam_ros.render.options import QUICK

_PLAN_SIZE = (1000, 600)
_PLAN_SPLATS = 300_000
_ABOVE_THE_CAMERA = 0.4  # metres; higher splats would hide the floor under the ceiling
_MOST_POINTS = 3000
_THUMBNAIL_WIDTH = 400


def plan_view(renderer: MapRenderer, route: Array) -> str:
    """The map from above, under the camera's positions (N, 3)."""
    atlas = renderer.atlas
    splats = splat_sample(atlas, _PLAN_SPLATS)
    splats = splats[splats[:, POSITION][:, 2] < np.quantile(route[:, 2], 0.9) + _ABOVE_THE_CAMERA]
    camera, pose = _looking_down(splats[:: len(splats) // 5000 + 1, POSITION], route)
    params = np.zeros((len(splats), ROW), np.float32)
    params[:, :PARAMETERS] = splats
    rows = np.arange(len(params), dtype=np.int32)
    drawn = renderer.renderer.render(params, rows, camera, pose, options=QUICK)

    def pixels(points: Array) -> list[str]:
        projected, _ = pinhole.project(camera, se3.transform_points(se3.inverse(pose), points))
        return [f"{x:.1f},{y:.1f}" for x, y in projected + 0.5]

    def places(keyframes: list[int] | tuple[int, int]) -> list[str]:
        return pixels(atlas.poses.stack(keyframes)[:, :3, 3])

    line = pixels(route[:: len(route) // _MOST_POINTS + 1])
    dots = "".join(f"M{place}h0" for place in places(main_keyframes(atlas)))
    loops = "".join("M{}L{}".format(*places(edge)) for edge in loop_edges(atlas))
    start_x, start_y = line[0].split(",")
    return (
        f'<svg class="plan" viewBox="0 0 {camera.width} {camera.height}" role="img" '
        'aria-label="The map and the trajectory from above">'
        f'<image width="100%" height="100%" href="{_data_url(to_bytes(drawn.color))}"/>'
        f'<polyline class="halo" points="{" ".join(line)}"/><path class="loops" d="{loops}"/>'
        f'<polyline class="route" points="{" ".join(line)}"/><path class="keyframes" d="{dots}"/>'
        f'<circle cx="{start_x}" cy="{start_y}" r="6"/>'
        f"{_scale_bar(camera.fx / (pose[2, 3] - route[:, 2].mean()))}</svg>"
    )


def _looking_down(points: Array, route: Array) -> tuple[Camera, Pose]:
    """From far enough to look like a floor plan, with the map's longer side across."""
    bulk = np.quantile(points, [0.005, 0.995], axis=0) if len(points) else route[:1]
    low, high = np.vstack([bulk, route]).min(axis=0), np.vstack([bulk, route]).max(axis=0)
    extent = np.maximum(high - low, 0.5) * 1.1
    down = np.diag([1.0, -1.0, -1.0])
    if extent[1] > extent[0]:
        down, extent = np.array([[0.0, -1, 0], [-1, 0, 0], [0, 0, -1]]), extent[[1, 0, 2]]
    height, (across, along) = 8 * extent.max(), _PLAN_SIZE
    focal = height * min(across / extent[0], along / extent[1])
    camera = Camera(across, along, focal, focal, (across - 1) / 2, (along - 1) / 2)
    return camera, se3.make_pose(down, (low + high) / 2 + (0.0, 0.0, height))


def _scale_bar(pixels_per_metre: float) -> str:
    metres, bottom = _round_number(70 / pixels_per_metre), _PLAN_SIZE[1] - 20
    return (
        f'<path class="scale" d="M20,{bottom - 5}v5h{metres * pixels_per_metre:.1f}v-5"/>'
        f'<text x="26" y="{bottom - 8}">{metres:g} m</text>'
    )


def _round_number(least: float) -> float:
    """The first of 1, 2, 5, 10, 20... that is large enough."""
    decade = 10.0 ** math.floor(math.log10(least))
    return next(step * decade for step in (1, 2, 5, 10) if step * decade >= least)


def comparison(renderer: MapRenderer, keyframe: int) -> str:
    """A keyframe's image, and the map's colour and depth from its pose."""
    frame = renderer.atlas.images[keyframe]
    width = min(_THUMBNAIL_WIDTH, frame.camera.width)
    size = (width, max(1, round(frame.camera.height * width / frame.camera.width)))
    pose = renderer.atlas.poses[keyframe]
    view = renderer.render(frame.camera.resized(*size), pose, frame.stamp_ns)
    images = {
        "Input": cv2.resize(frame.color, size, interpolation=cv2.INTER_AREA),
        "Render": to_bytes(view.color),
        "Rendered depth": _colored_depth(view.depth),
    }
    return "".join(f'<img alt="{name}" src="{_data_url(rgb)}">' for name, rgb in images.items())


def _colored_depth(depth: Array) -> Array:
    drawn = depth > 0
    near, far = np.quantile(depth[drawn][::7], [0.02, 0.98]) if drawn.any() else (0.0, 1.0)
    nearness = to_bytes((far - depth) / max(far - near, 0.1))
    return cv2.applyColorMap(nearness, cv2.COLORMAP_VIRIDIS)[..., ::-1] * drawn[..., None]


def _data_url(rgb: Array) -> str:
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
    top = _round_number(max(float(np.quantile(values, 0.98)), 1.0))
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
