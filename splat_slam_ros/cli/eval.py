"""`splat-slam eval`"""

import json
from collections.abc import Iterator
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from splat_slam_ros.cli.options import (
    DepthScaleOption,
    IntrinsicsOption,
    MapArgument,
    TopicOption,
)
from splat_slam_ros.cli.progress import progress_bar

if TYPE_CHECKING:
    from splat_slam_ros.evaluation.evaluate import Evaluation


def command(
    directory: MapArgument,
    recording: Annotated[
        Path, typer.Option("--input", metavar="INPUT", help="The recording that was mapped.")
    ],
    groundtruth: Annotated[
        Path | None, typer.Option(metavar="FILE", help="True poses, if INPUT has none.")
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the figures as JSON.")] = False,
    intrinsics: IntrinsicsOption = None,
    depth_scale: DepthScaleOption = None,
    topics: TopicOption = None,
) -> None:
    """Measure a map's trajectory, images and surface."""
    from splat_slam_ros.core.trajectory import read_trajectory
    from splat_slam_ros.evaluation.evaluate import evaluate
    from splat_slam_ros.io import open_source
    from splat_slam_ros.io.ground_truth import read_ground_truth
    from splat_slam_ros.map.session.storage import load_session

    session, truth = load_session(directory), read_ground_truth(recording, topics or ())
    if groundtruth:
        truth = replace(truth, trajectory=read_trajectory(groundtruth))
    source = open_source(
        recording, intrinsics=intrinsics, depth_scale=depth_scale, topics=topics or ()
    )
    with progress_bar("Measuring", len(source)) as update:
        result = evaluate(session, source, truth, update)
    print(json.dumps(asdict(result), indent=2) if as_json else "\n".join(_lines(result)))


def _lines(result: "Evaluation") -> Iterator[str]:
    share = result.tracked / result.frames
    yield f"Tracked          {result.tracked} of {result.frames} frames ({share:.1%})"
    if not result.trajectory:
        yield "Trajectory       not measured: no ground truth (see --groundtruth)"
    for name, path in (("Trajectory", result.trajectory), ("As reported live", result.live)):
        if path:
            yield (
                f"{name:17}ATE {100 * path.ate_rmse_m:.2f} cm RMSE, worst "
                f"{100 * path.ate_max_m:.2f} cm; RPE {100 * path.rpe_rmse_m:.2f} cm and "
                f"{path.rpe_rmse_degrees:.2f} deg a frame ({path.poses} poses)"
            )
    for name, images in (("Keyframes", result.keyframes), ("Held-out frames", result.held_out)):
        if images:
            yield (
                f"{name:17}PSNR {images.psnr_db:.2f} dB, SSIM {images.ssim:.3f}, detail "
                f"{images.detail:.2f}, {images.undrawn:.1%} undrawn ({images.frames} frames)\n"
                f"{'':17}where there is depth: PSNR {images.masked_psnr_db:.2f} dB, SSIM "
                f"{images.masked_ssim:.3f}; depth error median "
                f"{100 * images.depth_median_m:.2f} cm, mean {100 * images.depth_mean_m:.2f} cm"
            )
    if not result.held_out:
        yield "Held-out frames  not measured: there are none (see run --holdout)"
    if not (surface := result.surface):
        yield "Surface          not measured: it needs true poses and a mesh.ply in INPUT"
        return
    depth = "" if surface.depth_l1_m is None else f"; depth L1 {100 * surface.depth_l1_m:.2f} cm"
    yield (
        f"Surface          F1 {surface.f1:.1f} at {100 * surface.threshold_m:g} cm "
        f"(precision {surface.precision:.1f}, recall {surface.recall:.1f}){depth}"
    )
