"""`splat-slam synth`."""

from pathlib import Path
from typing import Annotated

import typer

from splat_slam_ros.cli.progress import progress_bar
from splat_slam_ros.core.errors import InputError


def command(
    scene: Annotated[
        str, typer.Argument(metavar="SCENE", help="room, apartment, twins, warehouse or street.")
    ],
    out: Annotated[
        Path | None,
        typer.Option("--out", metavar="DIR", help="Where to write. Default: a new dated folder."),
    ] = None,
    frames: Annotated[
        int | None,
        typer.Option("--frames", metavar="N", help="Cut or extend the path, at the same speed."),
    ] = None,
    seed: Annotated[int, typer.Option("--seed", metavar="N", help="Varies the scene.")] = 0,
    clean: Annotated[bool, typer.Option("--clean", help="No sensor noise and no holes.")] = False,
) -> None:
    """Write a generated recording with exact poses and its true surface."""
    from datetime import datetime

    from splat_slam_ros.core.text_files import user_path
    from splat_slam_ros.synth import files, generate

    folder = user_path(out or f"{scene}-{datetime.now().astimezone():%Y%m%d-%H%M%S}")
    try:
        files.check_folder(folder)
        recording = generate(scene, frames=frames, seed=seed, clean=clean)
        with progress_bar(f"Generating {scene}", len(recording)) as update:
            files.write_recording(recording, folder, update)
    except OSError as error:
        raise InputError(
            f"Cannot write {folder}: {error.strerror or error}. "
            "Give --out a writable folder with room in it."
        ) from None
    print(f"Wrote {len(recording)} frames to {folder}")
