"""The whole map from above, with the path drawn over it."""

import math
from collections.abc import Callable

import numpy as np

from splat_slam_ros.core import pinhole, se3
from splat_slam_ros.core.arrays import Array, Pose
from splat_slam_ros.core.camera import Camera
from splat_slam_ros.io.export.splat_files import splat_sample, to_bytes
from splat_slam_ros.io.map_renderer import MapRenderer
from splat_slam_ros.io.report.figures import data_url, round_number
from splat_slam_ros.map.atlas import Atlas
from splat_slam_ros.map.trajectories import loop_edges, main_keyframes
from splat_slam_ros.render.layout import PARAMETERS, POSITION, ROTATION, ROW
from splat_slam_ros.render.options import QUICK

_SIZE = (1000, 600)
_MOST_SPLATS, _MOST_POINTS, _FOR_FRAMING = 300_000, 3000, 5000
_ABOVE_THE_CAMERA = 0.4  # metres; higher splats would hide the floor under the ceiling


def measured_splats(atlas: Atlas) -> Array:
    """Inferred ones would wrap the map in their far shell."""
    return splat_sample(atlas, _MOST_SPLATS, inferred=False)


def from_above(
    renderer: MapRenderer, splats: Array, route: Array
) -> tuple[Array, Callable[[Array], Array]]:
    """An image that also holds the camera's positions (N, 3), and where points fall in it."""
    splats = splats[splats[:, POSITION][:, 2] < np.quantile(route[:, 2], 0.9) + _ABOVE_THE_CAMERA]
    camera, pose = _looking_down(splats[:: len(splats) // _FOR_FRAMING + 1], route)
    params = np.zeros((len(splats), ROW), np.float32)
    params[:, :PARAMETERS] = splats
    rows = np.arange(len(params), dtype=np.int32)
    drawn = renderer.renderer.render(params, rows, camera, pose, options=QUICK)

    def project(points: Array) -> Array:
        return pinhole.project(camera, se3.transform_points(se3.inverse(pose), points))[0]

    return to_bytes(drawn.color), project


def overview(renderer: MapRenderer, splats: Array, route: Array) -> str:
    atlas, (image, project) = renderer.atlas, from_above(renderer, splats, route)
    metre = project(route.mean(axis=0) + np.array([[0, 0, 0], [1, 0, 0]]))

    def pixels(points: Array) -> list[str]:
        return [f"{x:.1f},{y:.1f}" for x, y in project(points) + 0.5]

    def places(keyframes: list[int] | tuple[int, int]) -> list[str]:
        return pixels(atlas.poses.stack(keyframes)[:, :3, 3])

    line = pixels(route[:: len(route) // _MOST_POINTS + 1])
    dots = "".join(f"M{place}h0" for place in places(main_keyframes(atlas)))
    loops = "".join("M{}L{}".format(*places(edge)) for edge in loop_edges(atlas))
    start_x, start_y = line[0].split(",")
    return (
        f'<svg class="plan" viewBox="0 0 {_SIZE[0]} {_SIZE[1]}" role="img" '
        'aria-label="The map and the trajectory from above">'
        f'<image width="100%" height="100%" href="{data_url(image)}"/>'
        f'<polyline class="halo" points="{" ".join(line)}"/><path class="loops" d="{loops}"/>'
        f'<polyline class="route" points="{" ".join(line)}"/><path class="keyframes" d="{dots}"/>'
        f'<circle cx="{start_x}" cy="{start_y}" r="6"/>'
        f"{_scale_bar(math.dist(*metre))}</svg>"
    )


def _looking_down(splats: Array, route: Array) -> tuple[Camera, Pose]:
    """From far enough to look like a floor plan, square to the walls, the longer side across."""
    down = se3.exp(np.array([0, 0, 0, 0, 0, _wall_angle(splats)]))[:3, :3] * (1, -1, -1)
    points = splats[:, POSITION] @ down
    bulk = np.quantile(points, [0.005, 0.995], axis=0) if len(points) else points
    shown = np.vstack([bulk, route @ down])
    low, high = shown.min(axis=0), shown.max(axis=0)
    extent, centre = np.maximum(high - low, 0.5) * 1.1, down @ (low + high) / 2
    if extent[1] > extent[0]:
        down, extent = down[:, [1, 0, 2]] * (1, -1, 1), extent[[1, 0, 2]]
    height, (across, along) = 8 * extent.max(), _SIZE
    focal = height * min(across / extent[0], along / extent[1])
    camera = Camera(across, along, focal, focal, (across - 1) / 2, (along - 1) / 2)
    return camera, se3.make_pose(down, np.add(centre, (0.0, 0.0, height)))


def _wall_angle(splats: Array) -> float:
    """As complex numbers to the fourth power, the normals of a room's four walls agree."""
    normals = se3.rotation_from_quaternion(splats[:, ROTATION])[..., 2]
    return float(np.angle(((normals[:, 0] + 1j * normals[:, 1]) ** 4).sum()) / 4)


def _scale_bar(pixels_per_metre: float) -> str:
    metres, bottom = round_number(70 / pixels_per_metre), _SIZE[1] - 20
    return (
        f'<path class="scale" d="M20,{bottom - 5}v5h{metres * pixels_per_metre:.1f}v-5"/>'
        f'<text x="26" y="{bottom - 8}">{metres:g} m</text>'
    )
