"""`path` and `graph`."""

from collections.abc import Iterable

from geometry_msgs.msg import Point, PoseStamped
from nav_msgs.msg import Path
from rclpy.node import Node
from std_msgs.msg import ColorRGBA, Header
from visualization_msgs.msg import Marker, MarkerArray

from splat_slam_ros.core.messages import MAIN_PIECE
from splat_slam_ros.map.keyframe_poses import KeyframePoses
from splat_slam_ros.ros import convert, qos
from splat_slam_ros.ros.pace import Pace

_PERIOD = 0.5
# Shape, size in metres, and colour.
_STYLES = {
    "keyframes": (Marker.SPHERE_LIST, 0.05, (0.2, 0.6, 1.0)),
    "loops": (Marker.LINE_LIST, 0.015, (1.0, 0.3, 0.2)),
}


class GraphPublisher:
    def __init__(self, node: Node, frame: str) -> None:
        self._clock, self._frame = node.get_clock(), frame
        self._path = node.create_publisher(Path, "path", qos.latched())
        self._graph = node.create_publisher(MarkerArray, "graph", qos.latched())
        self._pace = Pace(_PERIOD)
        self._shown: object = None

    def update(self, poses: KeyframePoses) -> None:
        content = (poses, len(poses), poses.version, len(poses.constraints))
        if content != self._shown and self._pace.due():
            self._shown = content
            with self._pace.working():
                self._publish(poses)

    def _publish(self, poses: KeyframePoses) -> None:
        header = convert.header(self._clock.now().nanoseconds, self._frame)
        stamped = {
            node.id: PoseStamped(
                header=convert.header(node.stamp_ns, self._frame),
                pose=convert.pose_message(poses[node.id]),
            )
            for node in poses.nodes.values()
            if poses.piece(node.id) == MAIN_PIECE
        }
        self._path.publish(Path(header=header, poses=list(stamped.values())))
        positions = {keyframe: each.pose.position for keyframe, each in stamped.items()}
        loop_ends = [
            positions[end]
            for edge in poses.constraints
            if edge.kind == "loop" and edge.first in positions and edge.second in positions
            for end in (edge.first, edge.second)
        ]
        markers = [_marker(header, "keyframes", positions.values())]
        markers.append(_marker(header, "loops", loop_ends))
        self._graph.publish(MarkerArray(markers=markers))


def _marker(header: Header, name: str, points: Iterable[Point]) -> Marker:
    shape, size, (red, green, blue) = _STYLES[name]
    color = ColorRGBA(r=red, g=green, b=blue, a=1.0)
    marker = Marker(header=header, ns=name, type=shape, color=color, points=list(points))
    # RViz shows an empty list as an error.
    marker.action = Marker.ADD if marker.points else Marker.DELETE
    marker.scale.x = size
    if shape == Marker.SPHERE_LIST:
        marker.scale.y = marker.scale.z = size
    return marker
