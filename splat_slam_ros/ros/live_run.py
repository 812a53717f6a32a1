"""`run --ros`: plays a recording to nodes that are started for it."""

import os
from collections.abc import Callable
from pathlib import Path

from splat_slam_ros.core.errors import InputError
from splat_slam_ros.io import Source
from splat_slam_ros.ros.bringup import Bringup
from splat_slam_ros.ros.environment import require_ros, ros_node
from splat_slam_ros.ros.supervisor import Supervisor, changed_settings
from splat_slam_ros.settings.config import Config


def run_live(
    source: Source,
    config: Config,
    out: Path,
    *,
    session: Path | None = None,
    localize: bool = False,
    holdout: int = 0,
    on_frame: Callable[[int], None] = lambda done: None,
) -> bool:
    """Maps `source` through the three nodes, into `out`. False if the user stopped it early."""
    require_ros()
    from splat_slam_ros.ros.player import Player

    bringup = Bringup(
        use_sim_time=True,
        settings=changed_settings(config),
        out=str(out),
        force=True,
        session=str(session or ""),
        localize=localize,
    )
    report, finished = out / "report.json", False
    earlier = report.stat() if report.exists() else None
    with (
        Supervisor(bringup, log_level="warn") as supervisor,
        ros_node("player", bringup.namespace, bringup.ros_arguments()) as node,
    ):
        player = Player(node, config.frames, supervisor.watch)
        supervisor.await_ready()
        for number, _ in player.play(source, holdout=holdout, expects_tracking=True):
            on_frame(number + 1)
        finished = not supervisor.asked_to_stop
    if not report.exists() or (earlier and os.path.samestat(earlier, report.stat())):
        if not finished:
            raise KeyboardInterrupt
        raise InputError(f"The nodes saved nothing in {out}; their messages above say why.")
    return finished
