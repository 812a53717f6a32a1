"""`splat-slam export`"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from splat_slam_ros.cli.options import ForceOption, MapArgument, SetOption
from splat_slam_ros.cli.progress import progress_bar
from splat_slam_ros.core.atomic import replacing
from splat_slam_ros.core.errors import InputError
from splat_slam_ros.core.output_folders import filling_folder, reporting_write_errors
from splat_slam_ros.core.text_files import user_path

if TYPE_CHECKING:
    from splat_slam_ros.map.atlas import Atlas
    from splat_slam_ros.settings.config import Config

_FILE_FORMATS = ("ply", "splat", "spz", "pcd", "glb", "yaml")


def command(
    directory: MapArgument,
    file: Annotated[
        Path,
        typer.Argument(
            metavar="FILE",
            help=".ply, .splat, .spz, .pcd, .glb, .yaml for a Nav2 grid, or a folder for COLMAP.",
        ),
    ],
    overrides: SetOption = None,
    force: ForceOption = False,
    kind: Annotated[
        str | None,
        typer.Option("--format", metavar="NAME", help="colmap; by default FILE's ending decides."),
    ] = None,
) -> None:
    """Write a map as splats, a point cloud, a textured mesh, a Nav2 grid or a COLMAP project."""
    from splat_slam_ros.map.session.storage import load_session
    from splat_slam_ros.settings.loader import load_config

    path = user_path(file)
    kind = _format(path, kind)
    session = load_session(directory)
    config = load_config(overrides=overrides, base=session.config)
    if kind == "colmap":
        _write_colmap(session.atlas, path, force)
        return
    with reporting_write_errors(path):
        for written in [path, path.with_suffix(".pgm")] if kind == "yaml" else [path]:
            if written.exists() and not force:
                raise InputError(f"{written} exists; choose another name, or add --force.")
        path.parent.mkdir(parents=True, exist_ok=True)
        if kind == "yaml":
            _write_grid(session.atlas, config, path)
        elif kind == "glb":
            _write_glb(session.atlas, path)
        else:
            _write_splats(session.atlas, kind, path)


def _format(path: Path, stated: str | None) -> str:
    ending = path.suffix.lower().removeprefix(".").replace("yml", "yaml")
    kind = ending if stated is None else stated.lower().removeprefix(".")
    if stated is None and kind not in _FILE_FORMATS:
        raise InputError(
            f"Cannot export to {path.name}; end it in .ply, .splat, .spz, .pcd, .glb or .yaml, "
            "or give a folder and --format colmap."
        )
    if kind not in (*_FILE_FORMATS, "colmap"):
        raise InputError(f"--format is {stated}; give colmap, {', '.join(_FILE_FORMATS)}.")
    if kind != ending and (ending in _FILE_FORMATS or kind != "colmap"):
        remedy = "give a folder" if kind == "colmap" else f"end it in .{kind}"
        raise InputError(f"{path.name} does not go with --format {kind}; {remedy}.")
    return kind


def _write_splats(atlas: "Atlas", kind: str, path: Path) -> None:
    from splat_slam_ros.io.export.splat_files import write_pcd, write_ply, write_splat
    from splat_slam_ros.io.export.spz import write_spz

    writers = {"ply": write_ply, "splat": write_splat, "spz": write_spz, "pcd": write_pcd}
    with replacing(path) as draft:
        count = writers[kind](atlas, draft)
    print(f"Wrote {count:,} {'points' if kind == 'pcd' else 'splats'} to {path}")


def _write_grid(atlas: "Atlas", config: "Config", path: Path) -> None:
    from splat_slam_ros.io.export.map_server import write_map_server
    from splat_slam_ros.navigation.grid_builder import occupancy_grid

    write_map_server(occupancy_grid(atlas, config), path)
    print(f"Wrote the grid to {path} and {path.with_suffix('.pgm').name}")


def _write_glb(atlas: "Atlas", path: Path) -> None:
    from splat_slam_ros.io.export.glb import textured_mesh, write_glb
    from splat_slam_ros.io.map_renderer import MapRenderer
    from splat_slam_ros.map.trajectories import main_keyframes

    with progress_bar("Meshing", 2 * len(main_keyframes(atlas))) as update:
        mesh = textured_mesh(MapRenderer(atlas), update)
    with replacing(path) as draft:
        write_glb(mesh, draft)
    height, width, _ = mesh.texture.shape
    print(f"Wrote {len(mesh.faces):,} triangles and a {width}x{height} texture to {path}")


def _write_colmap(atlas: "Atlas", path: Path, force: bool) -> None:
    from splat_slam_ros.io.export.colmap import sharpest_keyframes, write_colmap
    from splat_slam_ros.io.map_renderer import MapRenderer

    with filling_folder(path, force=force) as folder, reporting_write_errors(folder):
        keyframes = sharpest_keyframes(atlas)
        with progress_bar("Exporting", len(keyframes)) as update:
            points = write_colmap(MapRenderer(atlas), keyframes, folder, update)
    print(f"Wrote {len(keyframes):,} images and {points:,} points to {folder}")
