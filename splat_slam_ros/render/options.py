"""What the rasterizer's calls are tuned with. `cuda_ext/shared/types.h` mirrors these."""

from dataclasses import dataclass, replace


@dataclass(frozen=True)
class DrawOptions:
    near: float = 0.05  # metres; a splat whose centre is nearer is not drawn
    min_alpha: float = 1 / 255  # fainter parts of a splat are not drawn
    min_transmittance: float = 1e-4  # a pixel takes no more splats once less light passes
    trained_transmittance: float = 0.0  # nor gives them gradients once less than this does
    face_camera: bool = True  # turn each normal towards the camera


# The usual cut-offs of splat renderers.
EXACT = DrawOptions()
# Leaves out what is too faint to matter to tracking and mapping.
QUICK = DrawOptions(min_alpha=1 / 20, min_transmittance=1 / 100)
# What training leaves out, it makes up for, and that shows when the splats are drawn exactly. So
# it keeps more of each splat, and only drops the gradients of those that are nearly hidden.
TRAINING = replace(QUICK, min_alpha=1 / 35, trained_transmittance=0.1)
# A surface seen from behind keeps its normal, so that tracking can leave it out.
ONE_SIDED = replace(QUICK, face_camera=False)


@dataclass(frozen=True)
class LossWeights:
    """The terms of `cuda_ext/shared/loss.h`."""

    color: float = 0.875
    ssim: float = 0.125
    depth: float = 1.0
    coverage: float = 0.1  # opacity where depth was measured
    consistency: float = 0.02  # between the rendered normal and the rendered depth
    normal: float = 0.0  # against the target's normals
    distortion: float = 0.0
    color_knee: float = 0.03  # below these errors, L1 turns quadratic
    depth_knee: float = 0.005


@dataclass(frozen=True)
class Optimizer:
    """Adam's learning rates, and the constraints on a splat's shape."""

    position: float = 0.05  # as a share of the splat's own size
    rotation: float = 0.01
    scale: float = 0.03
    opacity: float = 0.1
    color: float = 0.015
    decay: float = 0.03  # a splat's rates are divided by 1 + decay * (its steps, up to 100)
    isotropy: float = 0.0  # pull between the two log scales, for each pixel that a splat draws
    isotropic: bool = False  # keep the two scales equal

    def slowed(self, pace: float) -> "Optimizer":
        names = ("position", "rotation", "scale", "opacity", "color")
        return replace(self, **{name: pace * getattr(self, name) for name in names})
