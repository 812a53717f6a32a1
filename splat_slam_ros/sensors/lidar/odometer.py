"""Follows a camera that has a LiDAR, by its scans and by the render (VPGS-SLAM, section 3.2)."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Array, Pose
from splat_slam_ros.core.frame import Frame, Scan
from splat_slam_ros.core.messages import Exposure
from splat_slam_ros.sensors.lidar.cloud import compacted, deskewed
from splat_slam_ros.sensors.lidar.depth import LidarViewMaker
from splat_slam_ros.sensors.lidar.fusion import WeightedPose, fuse
from splat_slam_ros.sensors.lidar.scan_matcher import ScanMatcher
from splat_slam_ros.sensors.odometer import UNSHARED, AlignedFrame, Prediction
from splat_slam_ros.sensors.reference import Reference, filled
from splat_slam_ros.sensors.rgbd.odometer import RgbdOdometer, is_plausible
from splat_slam_ros.sensors.view import View
from splat_slam_ros.settings.config import Config

_FEWEST_POINTS = 200
# A vehicle keeps its velocity for about this many seconds.
_LONGEST_GAP = 1.5
_DRIFT_SHARE = 0.005  # as scan matching has on open roads
_BASELINE = 0.2  # of the scene's depth


class LidarOdometer(RgbdOdometer):
    drifts_in_map, has_depth_image = True, False

    def __init__(self, config: Config) -> None:
        super().__init__(config, LidarViewMaker(config.input))
        self._matcher = ScanMatcher()
        self._latest: Scan | None = None  # that the odometry has reached
        self._velocity = np.zeros(6)

    def prepare(self, frame: Frame) -> Frame:
        return frame

    def improve(self, last: AlignedFrame, frame: Frame, prediction: Prediction) -> Prediction:
        return prediction

    def view(self, frame: Frame, velocity: Array, readout: float) -> View | None:
        assert frame.scan is not None
        return (
            self._make_view(frame, velocity) if len(frame.scan.points) >= _FEWEST_POINTS else None
        )

    def align(
        self, last: AlignedFrame, frame: Frame, view: View, prediction: Prediction, readout: float
    ) -> AlignedFrame | None:
        """Either of the two is enough. The scan goes first, since it reaches farther."""
        assert view.scan is not None
        if last.view.scan is None:
            return None
        if last.view.scan is not self._latest:
            self._matcher, self._velocity = ScanMatcher(), np.zeros(6)
            self._matcher.accept(last.view.scan, np.eye(4), 0.0)
        seconds, guess = prediction.seconds, self._guess(prediction)
        motion = self._matcher.measure(view.scan, guess, seconds)
        if motion is not None:
            prediction = replace(prediction, previous_from_camera=motion.last_from_camera)
        best = self._best_attempt(last, frame, view, prediction, readout)
        aligned = (
            AlignedFrame.of(best.whole, last.reference, best.found)
            if is_plausible(best.found)
            else None
        )
        if motion is not None:
            pose = last.reference_from_camera @ motion.last_from_camera
            aligned = _fused(WeightedPose(pose, motion.information), aligned, last, view)
        if aligned is None:
            self._velocity = np.zeros(6)
            return None
        step = se3.inverse(last.reference_from_camera) @ aligned.reference_from_camera
        self._matcher.accept(view.scan, step, seconds)
        self._latest = view.scan
        self._velocity = se3.log(step) / seconds if seconds > 1e-4 else np.zeros(6)
        return aligned

    def begin(self, view: View, prediction: Prediction) -> AlignedFrame:
        return AlignedFrame.on_itself(view, Exposure())

    def find_again(self, last: AlignedFrame, view: View, guess: Pose) -> None:
        """The loop closer's match of scans does that."""

    def settle(self, draw: Callable[[], Reference], view: View, exposure: Exposure) -> None:
        """A match of scans is already better than the splats could make it."""

    def renew(self, aligned: AlignedFrame, drawn: View) -> tuple[AlignedFrame, Pose]:
        """The render is the reference: it has depth between the beams, from earlier scans."""
        return aligned.at(filled(drawn, aligned.view, aligned.exposure)), np.eye(4)

    def novelty(self, reference: Reference, motions: Array) -> Array:
        """Only the motion counts: the road just ahead always leaves the image at once."""
        camera = reference.view.camera
        cosines = (np.trace(motions[:, :3, :3], axis1=1, axis2=2) - 1) / 2
        turns = np.arccos(cosines.clip(-1, 1)) * camera.fx / (UNSHARED * camera.width)
        baselines = np.linalg.norm(motions[:, :3, 3], axis=1)
        return np.maximum(turns, baselines / (_BASELINE * reference.depth))

    def for_keyframe(self, frame: Frame) -> Frame:
        """Its scan is straightened, and smaller."""
        assert frame.scan is not None
        scan = compacted(deskewed(frame.scan, self._velocity), frame.camera)
        return super().for_keyframe(replace(frame, scan=scan))

    def _guess(self, prediction: Prediction) -> Pose:
        """The motion model is made for a hand-held camera, and forgets a velocity sooner."""
        guess = prediction.previous_from_camera
        if prediction.is_measured or se3.distance(guess) > 0:
            return guess
        steady = se3.exp(self._velocity * min(prediction.seconds, _LONGEST_GAP))
        return se3.make_pose(guess[:3, :3], steady[:3, 3]) if se3.angle(guess) > 0 else steady


def _fused(
    scan: WeightedPose, render: AlignedFrame | None, last: AlignedFrame, view: View
) -> AlignedFrame:
    by_render = WeightedPose(render.reference_from_camera, render.information) if render else None
    fused = fuse(scan, by_render, last.reference.depth)
    return replace(
        render or last,
        view=view,
        reference_from_camera=fused.pose,
        information=fused.information,
        drift_share=_DRIFT_SHARE,
    )
