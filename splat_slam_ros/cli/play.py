"""`splat-slam play`"""

import math
from typing import Annotated

import typer

from splat_slam_ros.cli import options, ros_options
from splat_slam_ros.cli.interruption import INTERRUPTED, deferred_interruption
from splat_slam_ros.cli.progress import progress_bar
from splat_slam_ros.core.errors import InputError
from splat_slam_ros.ros.bringup import NAMESPACE, Bringup, parse_remappings


def command(
    recording: options.InputArgument,
    rate: Annotated[float, typer.Option(metavar="X", help="Times the recorded speed.")] = 1.0,
    wait: Annotated[
        bool, typer.Option("--wait", help="Wait for tracking at each frame, so that none is lost.")
    ] = False,
    start: options.StartOption = 0,
    stride: options.StrideOption = 1,
    max_frames: options.MaxFramesOption = None,
    intrinsics: options.IntrinsicsOption = None,
    depth_scale: options.DepthScaleOption = None,
    topics: options.TopicOption = None,
    config: options.ConfigOption = None,
    overrides: options.SetOption = None,
    namespace: ros_options.NamespaceOption = NAMESPACE,
    shared_tf: ros_options.SharedTfOption = False,
    remappings: ros_options.RemapOption = None,
) -> None:
    """Publish a recording on the nodes' input topics."""
    from splat_slam_ros.io import open_source
    from splat_slam_ros.ros.environment import require_ros, ros_node
    from splat_slam_ros.settings.loader import load_config

    if not (math.isfinite(rate) and rate > 0):
        raise InputError(f"--rate is {rate:g}; give a number above 0, such as 0.5 for half speed.")
    bringup = Bringup(namespace=namespace, shared_tf=shared_tf, topics=parse_remappings(remappings))
    frames = load_config(config, None, overrides).frames
    source = open_source(
        recording,
        intrinsics=intrinsics,
        depth_scale=depth_scale,
        start=start,
        stride=stride,
        max_frames=max_frames,
        topics=topics or (),
    )
    require_ros()
    from splat_slam_ros.ros.player import Player

    with (
        deferred_interruption() as stop,
        ros_node("player", bringup.namespace, bringup.ros_arguments()) as node,
        progress_bar("Playing", len(source)) as update,
    ):
        player = Player(node, frames, lambda: not stop.is_set())
        for number, _ in player.play(source, rate=rate, lockstep=wait):
            update(number + 1)
    if stop.is_set():
        raise typer.Exit(INTERRUPTED)
