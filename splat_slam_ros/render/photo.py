"""A keyframe's image, ready to be projected onto a render. `cuda_ext/shared/paint.h` does that."""

from dataclasses import dataclass

from splat_slam_ros.core.arrays import Array, Pose
from splat_slam_ros.core.camera import Camera


@dataclass(frozen=True, eq=False)
class Photo:
    camera: Camera  # a pinhole
    rgba: Array  # (H, W, 4) uint8; alpha falls to 0 towards what must not be shown
    depth: Array  # (H, W) float32; 0 where it is not known


@dataclass(frozen=True, eq=False)
class Layer:
    """A photo's part in one view."""

    photo: Photo
    photo_from_view: Pose
    # The view's colour is gain * the photo's + offset, from 0 to 1.
    gain: tuple[float, ...] = (1.0, 1.0, 1.0)
    offset: tuple[float, ...] = (0.0, 0.0, 0.0)
    weight: float = 1.0  # against the other layers
    clipped_weight: float = 1.0  # a factor on that, where the photo is white
    fade: float = 1.0  # against the splats too; at 0 the layer is gone


@dataclass(frozen=True, eq=False)
class Hits:
    """Where a view's rays meet the map. All float32, in the view's frame."""

    rays: Array  # (H, W, 3) with z = 1
    depth: Array  # (H, W)
    normal: Array  # (H, W, 3)


@dataclass(frozen=True, eq=False)
class Finish:
    """How the splats' own colour is mixed with the photos', and the result exposed."""

    splat_gain: tuple[float, ...] = (1.0, 1.0, 1.0)
    opacity: Array | None = None  # (H, W) float32, of the splats; None stands for 0
    splat_share: float = 0.0  # that they keep under the photos, times opacity to the eighth
    gain: float = 1.0
    offset: float = 0.0
    clip: bool = False  # from 0 to 1


NO_FINISH = Finish()
