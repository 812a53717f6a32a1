"""Frames from paired ROS messages, for bags and for the live nodes."""

from splat_slam_ros.core.arrays import Array, Pose
from splat_slam_ros.core.camera import Camera
from splat_slam_ros.core.frame import Frame
from splat_slam_ros.io.assembly import DepthSensor, lidar_frame, rgbd_frame
from splat_slam_ros.io.calibration import Calibration
from splat_slam_ros.io.decoding import depth_units, messages
from splat_slam_ros.io.decoding.messages import Message
from splat_slam_ros.io.decoding.point_clouds import scan_from_cloud
from splat_slam_ros.io.recording import Notes


class FrameBuilder:
    """Raises InputError for what it cannot use: DamagedFrameError if only one frame is bad."""

    def __init__(self, depth_scale: float | None = None, notes: Notes | None = None) -> None:
        self.notes = notes or Notes()
        self._stated_scale = depth_scale
        self._scales: dict[str, float] = {}  # by the kind of number, once depth has been seen

    def rgbd(
        self,
        color: Message,
        depth: Message,
        calibration: Calibration,
        depth_calibration: Calibration | None = None,
        color_from_depth: Pose | None = None,
    ) -> Frame:
        """Depth counts as registered to colour unless both of the last two are given."""
        image, metres = messages.color_image(color), self._metres(messages.depth_image(depth))
        sensor = None
        if depth_calibration is not None and color_from_depth is not None:
            sensor = DepthSensor(self._camera(depth_calibration, metres), color_from_depth)
        return rgbd_frame(
            messages.stamp_ns(color),
            image,
            metres,
            self._camera(calibration, image),
            depth_stamp_ns=messages.stamp_ns(depth),
            sensor=sensor,
            # A robot must hear at once that it is lost, and its odometry goes on meanwhile.
            may_be_blind=True,
        )

    def lidar(
        self, color: Message, cloud: Message, calibration: Calibration, camera_from_lidar: Pose
    ) -> Frame:
        stamp, image = messages.stamp_ns(color), messages.color_image(color)
        scan = scan_from_cloud(cloud, camera_from_lidar, stamp)
        return lidar_frame(stamp, image, scan, self._camera(calibration, image))

    def _camera(self, calibration: Calibration, image: Array) -> Camera:
        return calibration.camera(image.shape[1], image.shape[0], self.notes.warn)

    def _metres(self, stored: Array) -> Array:
        kind = stored.dtype.kind
        if kind not in self._scales and (median := depth_units.median_value([stored])):
            if self._stated_scale:
                scale = depth_units.stated_scale(self._stated_scale, median, self.notes.warn)
            elif kind == "f":
                scale = depth_units.float_scale(median, self.notes.warn)
            else:
                # REP 118 fixes the unit, and one view down a corridor is no reason to doubt it.
                scale = depth_units.checked_scale(
                    depth_units.MILLIMETRES, [], median, self.notes.warn
                )
            self._scales[kind] = scale
        usual = self._stated_scale or (1.0 if kind == "f" else depth_units.MILLIMETRES)
        return depth_units.to_metres(stored, self._scales.get(kind, usual))
