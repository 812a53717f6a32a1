"""What the other cameras of a rig tell one camera's tracker about its next frame."""

from dataclasses import dataclass

import numpy as np

from splat_slam_ros.core.arrays import Pose
from splat_slam_ros.sensors.odometer import Prediction
from splat_slam_ros.tracking.placement import Placement

# Standard deviations (metres, radians) of a step that is extrapolated from another camera's, and
# of a pose that also rests on the mounting between the two, as measured with a ruler.
_STEP_DEVIATION = np.repeat((0.004, 0.004), 3)
MOUNTING_INFORMATION = np.diag(np.repeat((0.01, 0.01), 3) ** -2.0)


@dataclass(frozen=True, eq=False)
class Guide:
    previous_from_camera: Pose | None = None
    placement: Placement | None = None  # with the frame as its reference

    def applied(self, own: Prediction) -> Prediction:
        if self.previous_from_camera is None:
            return own
        return Prediction(self.previous_from_camera, _STEP_DEVIATION, own.seconds, True, True)
