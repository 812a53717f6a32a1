"""`splat-slam render`"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from splat_slam_ros.cli.options import ForceOption, MapArgument, OutOption
from splat_slam_ros.cli.progress import progress_bar
from splat_slam_ros.core.errors import InputError

if TYPE_CHECKING:
    from splat_slam_ros.io.map_renderer import MapView


def command(
    directory: MapArgument,
    poses: Annotated[
        Path, typer.Option(metavar="FILE", help="A TUM trajectory in the map's frame.")
    ],
    out: OutOption = None,
    force: ForceOption = False,
) -> None:
    """Write a colour and a depth image for each pose."""
    from splat_slam_ros.core.output_folders import output_folder
    from splat_slam_ros.core.trajectory import read_trajectory
    from splat_slam_ros.io.map_renderer import MapRenderer
    from splat_slam_ros.map.session.storage import load_session

    trajectory = read_trajectory(poses)
    if not len(trajectory):
        raise InputError(f"{poses} holds no poses; write `stamp tx ty tz qx qy qz qw` lines.")
    if len(set(trajectory.spellings)) < len(trajectory):
        raise InputError(f"{poses} repeats a stamp; give each line its own, to name its images.")
    session = load_session(directory)
    renderer = MapRenderer(session.atlas, session.config)
    stamps = trajectory.stamps_ns.tolist()
    cameras = list(map(renderer.camera_at, stamps))
    folder = output_folder(out, force=force)
    with progress_bar("Rendering", len(stamps)) as update:
        for index, stamp in enumerate(stamps):
            view = renderer.render(cameras[index], trajectory.poses[index], stamp)
            _write_images(view, folder, trajectory.spellings[index])
            update(index + 1)
    print(f"Wrote {len(stamps)} colour and depth images to {folder}")


def _write_images(view: "MapView", folder: Path, stamp: str) -> None:
    import cv2
    import numpy as np

    from splat_slam_ros.core.output_folders import reporting_write_errors
    from splat_slam_ros.io.export.splat_files import to_bytes

    millimetres = np.rint(view.depth * 1000)
    images = {
        f"{stamp}.png": cv2.cvtColor(to_bytes(view.color), cv2.COLOR_RGB2BGR),
        f"{stamp}.depth.png": np.where(millimetres <= 65535, millimetres, 0).astype(np.uint16),
    }
    for name, image in images.items():
        with reporting_write_errors(folder / name):
            (folder / name).write_bytes(cv2.imencode(".png", image)[1])
