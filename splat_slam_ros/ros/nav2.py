"""Fits a Nav2 parameter file to a robot's names. Like `bringup`, it runs under `ros2 launch`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

from splat_slam_ros.core.errors import InputError
from splat_slam_ros.ros.bringup import NAMESPACE, Bringup

# Each server's package, in the order in which they are started.
SERVERS = {
    "controller_server": "nav2_controller",
    "planner_server": "nav2_planner",
    "behavior_server": "nav2_behaviors",
    "velocity_smoother": "nav2_velocity_smoother",
    "collision_monitor": "nav2_collision_monitor",
    "bt_navigator": "nav2_bt_navigator",
}
_SLASHED_ON_HUMBLE = ("nav2_navfn_planner::", "nav2_behaviors::")


def read_parameters(path: Path) -> dict[str, Any]:
    try:
        data = path.read_bytes()
        # PyYAML knows the Unicode forms. Other encodings differ only within comments.
        is_wide = data[:2] in (b"\xff\xfe", b"\xfe\xff")
        tree = yaml.safe_load(data if is_wide else data.decode("utf-8-sig", "replace"))
    except (OSError, yaml.YAMLError) as error:
        raise InputError(f"Cannot read the Nav2 parameters in {path}: {error}") from None
    missing = [name for name in SERVERS if not _has(tree, name, "ros__parameters")]
    if missing:
        raise InputError(
            f"{path} lacks {', '.join(missing)}; start from a copy of config/nav2.yaml."
        )
    return dict(tree)


def _has(tree: Any, key: str, *inner: str) -> bool:
    section = tree.get(key) if isinstance(tree, dict) else None
    return _has(section, *inner) if inner else isinstance(section, dict)


def fitted(
    tree: Mapping[str, Any], bringup: Bringup, chosen: Mapping[str, Any], distro: str = ""
) -> dict[str, Any]:
    """`chosen` replaces the values of these keys, wherever they stand."""

    def fit(key: str, value: Any) -> Any:
        if isinstance(value, dict):
            section = {inner: fit(inner, each) for inner, each in value.items()}
            if key == "ros__parameters":
                section["use_sim_time"] = bringup.use_sim_time
            return section
        if key in chosen:
            return chosen[key]
        if isinstance(value, str) and value.startswith(f"{NAMESPACE}/"):
            return bringup.namespace.rstrip("/") + value.removeprefix(NAMESPACE)
        if distro == "humble" and key == "plugin" and value.startswith(_SLASHED_ON_HUMBLE):
            return value.replace("::", "/")
        return value

    result = fit("", dict(tree))
    if distro == "humble":  # its behaviours have one frame, the local one
        behaviors = result["behavior_server"]["ros__parameters"]
        behaviors["global_frame"] = behaviors.get("local_frame", behaviors.get("global_frame"))
    return {bringup.robot: result} if bringup.robot else dict(result)
