"""What to start, for the launch files and for `splat-slam up`.

`ros2 launch` may run in a Python without our dependencies, so this needs only the standard library.
"""

import re
import secrets
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from splat_slam_ros.core.errors import InputError

PACKAGE = "splat_slam_ros"
NAMESPACE = "/splat_slam"
NODES = ("tracking", "mapping", "loop_closure")
RESTART_DELAY = 0.5
# Seconds that a node may take to save before it is killed.
STOP_TIMEOUT = 300.0

_NAME = r"[A-Za-z_]\w*"


@dataclass(frozen=True)
class Bringup:
    nodes: tuple[str, ...] = NODES
    namespace: str = NAMESPACE
    shared_tf: bool = False
    use_sim_time: bool = False
    topics: Mapping[str, str] = field(default_factory=dict)  # where our topics are remapped to
    settings: Mapping[str, Any] = field(default_factory=dict)
    out: str = ""
    force: bool = False
    session: str = ""
    localize: bool = False
    # By this a restarted mapping node knows its own run's folder.
    run: str = field(default_factory=lambda: f"run-{secrets.token_hex(8)}")

    def __post_init__(self) -> None:
        if not self.nodes or not set(self.nodes) <= set(NODES):
            raise InputError(
                f"Cannot start {','.join(self.nodes)!r}; choose from {','.join(NODES)}."
            )
        object.__setattr__(self, "namespace", "/" + self.namespace.strip("/"))
        if not re.fullmatch(rf"/|(/{_NAME})+", self.namespace, re.ASCII):
            raise InputError(
                f"{self.namespace!r} is no ROS namespace; use letters, digits, _ and /, "
                "as in /robot1/splat_slam."
            )
        if self.localize and not self.session:
            raise InputError("Localising needs a saved map; give its folder as the map.")

    @property
    def robot(self) -> str:
        """The prefix of the topics that would otherwise be shared by all robots."""
        return self.namespace.removesuffix(NAMESPACE).rstrip("/")

    def robot_remappings(self) -> dict[str, str]:
        """Also for the robot's other nodes, such as a driver, a player or RViz."""
        shared = ["/map", "/initialpose", *([] if self.shared_tf else ["/tf", "/tf_static"])]
        return {name: self.robot + name for name in shared} if self.robot else {}

    def remappings(self) -> dict[str, str]:
        return self.robot_remappings() | dict(self.topics)

    def parameters(self) -> dict[str, Any]:
        """Only what was chosen, so that a parameter file can supply the rest."""
        chosen = {
            "use_sim_time": self.use_sim_time,
            "session.out": self.out,
            "session.force": self.force,
            "session.map": self.session,
            "session.localize": self.localize,
            "session.run": self.run,
        }
        return dict(self.settings) | {name: value for name, value in chosen.items() if value}

    def ros_arguments(self) -> list[str]:
        """The namespace and the remappings, as a node's command line takes them."""
        rules = {"__ns": self.namespace} | self.remappings()
        return ["--ros-args", *(part for a, b in rules.items() for part in ("-r", f"{a}:={b}"))]


def parse_remappings(rules: list[str] | None) -> dict[str, str]:
    topics = {}
    for rule in rules or ():
        if not re.fullmatch(rf"/?{_NAME}(/{_NAME})*:=/?{_NAME}(/{_NAME})*", rule, re.ASCII):
            raise InputError(f"--remap {rule} is not two topic names; write --remap FROM:=TO.")
        name, _, target = rule.partition(":=")
        topics[name] = target
    return topics
