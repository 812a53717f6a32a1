"""What `splat-slam doctor` tries. Each probe returns what it found, or raises what is wrong.

Each runs in a process of its own, because a broken native library can end the one that loads it.
"""

import importlib.metadata
import os
import shutil
import sys
from collections.abc import Callable
from pathlib import Path


def modules(*names: str) -> str:
    """Gives the versions of the first three."""
    versions = [getattr(importlib.import_module(name), "__version__", "") for name in names]
    if len(names) == 1:
        return str(versions[0])
    return ", ".join(f"{n} {v}" for n, v in zip(names[:3], versions, strict=False))


def gtsam() -> str:
    """One built for another NumPy imports well, and crashes when it is given an array."""
    import numpy as np
    from gtsam import Pose3

    Pose3(np.eye(4)).matrix()
    return importlib.metadata.version("gtsam")


def rasterizer(device: str) -> str:
    import numpy as np

    from splat_slam_ros.core.camera import Camera
    from splat_slam_ros.render import layout
    from splat_slam_ros.render.renderer import Renderer

    renderer = Renderer(device)
    params = renderer.allocate((1, layout.ROW))
    params[0, layout.POSITION], params[0, layout.ROTATION] = (0, 0, 2), (1, 0, 0, 0)
    drawn = renderer.render(params, np.zeros(1, np.int32), Camera(9, 9, 9, 9, 4, 4), np.eye(4))
    if not np.allclose([drawn.opacity[4, 4], drawn.depth[4, 4]], [0.5, 2], atol=1e-3):
        raise RuntimeError("it draws a test splat wrongly")
    if device == "cpu":
        return f"{renderer.instruction_set}, {len(os.sched_getaffinity(0))} cores"
    return ""


def ros_node() -> str:
    from splat_slam_ros.ros import environment

    # The probe must not show in a robot's graph.
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    os.environ["ROS_LOCALHOST_ONLY"] = "1"
    for name in ("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER"):
        os.environ.pop(name, None)
    environment.require_ros()
    with environment.ros_node("splat_slam_doctor", "/") as node:
        distribution = os.environ.get("ROS_DISTRO", "no distribution sourced")
        return f"{distribution}, domain {node.context.get_domain_id()}"


def ros_helper(name: str, attribute: str) -> str:
    """ROS 1 has packages of the same names, and cv_bridge loads its native part late."""
    module = importlib.import_module(name)
    getattr(module, attribute)
    if name == "cv_bridge":
        module.getCvType("rgb8")
    return ""


def ros_package(name: str) -> str:
    for prefix in filter(None, os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep)):
        if Path(prefix, "share/ament_index/resource_index/packages", name).exists():
            return prefix
    raise RuntimeError(f"{name} is in no sourced workspace")


def launch() -> str:
    if not shutil.which("ros2"):
        raise RuntimeError("there is no ros2 command")
    ros_package("ros2launch")
    return ros_package("splat_slam_ros")


_PROBES: dict[str, Callable[..., str]] = {
    probe.__name__: probe  # type: ignore[misc]
    for probe in (modules, gtsam, rasterizer, ros_node, ros_helper, ros_package, launch)
}

if __name__ == "__main__":
    try:
        print(f"\n{_PROBES[sys.argv[1]](*sys.argv[2:])}")
    except Exception as error:
        sys.exit(" ".join(str(error).split()) or type(error).__name__)
