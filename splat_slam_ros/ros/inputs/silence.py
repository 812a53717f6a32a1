"""Says why no frame reaches the tracker."""

from rclpy.node import Node

from splat_slam_ros.core.trajectory import SECOND_NS
from splat_slam_ros.ros.inputs.camera import CameraInput
from splat_slam_ros.ros.inputs.sensors import Sensors
from splat_slam_ros.ros.inputs.stream import Stream

SILENCE = 5.0  # seconds

_MOST_SUGGESTIONS = 4


def explain_silence(node: Node, sensors: Sensors) -> str:
    return " ".join(explain_camera(node, camera) for camera in sensors.rig.cameras)


def explain_camera(node: Node, camera: CameraInput, silence: float = SILENCE - 1) -> str:
    uses_lidar = camera.points.has_publisher and not camera.depth.has_publisher
    ranging = camera.points if uses_lidar else camera.depth
    silent = [stream for stream in (camera.color, ranging) if stream.silence >= silence]
    if camera.color_info.silence == float("inf"):
        silent.append(camera.color_info)
    if silent:
        return " ".join(_explain_stream(node, stream) for stream in silent)
    if camera.obstacle:
        return camera.obstacle
    gap = (camera.stamps.get("range", 0) - camera.stamps.get("color", 0)) / SECOND_NS
    return (
        f"The stamps on {camera.color.topic} and {ranging.topic} never match: the latest differ "
        f"by {gap:+.3f} s. Stamp both by one clock, or raise ros.max_stamp_gap."
    )


def _explain_stream(node: Node, stream: Stream) -> str:
    if stream.has_publisher:
        return f"{stream.topic} has a publisher but is silent."
    advice = ""
    if likely := _likely_topics(node, stream):
        advice = f" Remap {stream.name} to one of these, if it fits: {', '.join(likely)}."
    return f"{stream.topic} is silent: nobody publishes it.{advice}"


def _likely_topics(node: Node, stream: Stream) -> list[str]:
    own = node.get_namespace().rstrip("/") + "/"
    wants_depth = "depth" in stream.name.split("/")
    names = [
        name
        for name, kinds in node.get_topic_names_and_types()
        if stream.kinds.keys() & set(kinds)
        and not name.startswith(own + "render/")
        and node.count_publishers(name)
    ]
    fitting = [name for name in names if ("depth" in name.lower()) == wants_depth] or names
    robot = own.removesuffix("splat_slam/")
    fitting.sort(key=lambda n: (not n.startswith(robot), "compressed" in n, "aligned" not in n, n))
    return fitting[:_MOST_SUGGESTIONS]
