"""`splat-slam up`"""

from typing import Annotated

import typer

from splat_slam_ros.cli import options, ros_options
from splat_slam_ros.core.text_files import user_path
from splat_slam_ros.ros.bringup import NAMESPACE, NODES, Bringup, parse_remappings


def command(
    only: Annotated[
        str, typer.Option(metavar="NODE,NODE", help="The nodes to start on this host.")
    ] = ",".join(NODES),
    out: options.OutOption = None,
    force: options.ForceOption = False,
    config: options.ConfigOption = None,
    preset: options.PresetOption = None,
    overrides: options.SetOption = None,
    session: options.SessionOption = None,
    localize: options.LocalizeOption = False,
    namespace: ros_options.NamespaceOption = NAMESPACE,
    shared_tf: ros_options.SharedTfOption = False,
    remappings: ros_options.RemapOption = None,
    use_sim_time: Annotated[
        bool, typer.Option("--use-sim-time", help="Follow /clock, as when a recording is played.")
    ] = False,
) -> None:
    """Start the ROS 2 nodes, and restart any that dies. Ctrl-C saves the map."""
    from splat_slam_ros.ros.supervisor import Supervisor, changed_settings
    from splat_slam_ros.settings.loader import load_config

    bringup = Bringup(
        nodes=tuple(dict.fromkeys(only.replace(",", " ").split())),
        namespace=namespace,
        shared_tf=shared_tf,
        use_sim_time=use_sim_time,
        topics=parse_remappings(remappings),
        settings=changed_settings(load_config(config, preset, overrides)),
        out=str(user_path(out)) if out else "",
        force=force,
        session=str(user_path(session)) if session else "",
        localize=localize,
    )
    with Supervisor(bringup) as supervisor:
        if supervisor.await_ready():
            print(f"Ready: {', '.join(bringup.nodes)} in {bringup.namespace}.", flush=True)
        while supervisor.watch(0.2):
            pass
