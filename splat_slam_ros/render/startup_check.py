"""Compares the `cuda` back end with `cpu` on a small scene, before anything relies on it."""

import numpy as np

from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Array
from splat_slam_ros.core.camera import Camera
from splat_slam_ros.render import layout
from splat_slam_ros.render.options import LossWeights, Optimizer
from splat_slam_ros.render.rasterizer import Rasterizer, Target

# The edges cut tiles, the middle tiles hold more than one batch of splats, and there are enough
# splats out of view for the sort to take the path that it takes on a real map.
_CAMERA = Camera(40, 27, 40.0, 42.0, 21.0, 12.0)
_SPLATS, _IN_VIEW = 20_000, 600
_POSE = se3.exp(np.array([0.02, -0.03, 0.01, 0.02, 0.01, -0.03]))
_TOLERANCE = 0.01
# Rounding decides a pixel that lies on a cut-off, and the sign of a gradient near zero.
_OUTLIERS = 0.01


def disagreement(gpu: int) -> str | None:
    """The first result that differs."""
    on_cpu, on_gpu = Rasterizer(threads=1), Rasterizer(threads=1)
    on_gpu.use_gpu(gpu)
    expected, found = _results(on_cpu), _results(on_gpu)
    return next((name for name in expected if not _agree(found[name], expected[name])), None)


def _agree(found: Array, expected: Array) -> bool:
    used = (found != 0) | (expected != 0)
    found, expected = found[used], expected[used]
    allowed = _TOLERANCE * (np.abs(expected) + np.abs(expected).mean())
    outliers = np.mean(np.abs(found - expected) > allowed)
    return bool(np.isfinite(found).all() and outliers <= _OUTLIERS)


def _splats(random: np.random.Generator) -> Array:
    params = np.zeros((_SPLATS, layout.ROW), np.float32)
    params[:, layout.POSITION] = random.uniform((-0.9, -0.6, 2.0), (0.9, 0.6, 2.2), (_SPLATS, 3))
    params[_IN_VIEW:, layout.POSITION] *= -1
    params[:, layout.ROTATION] = random.normal((1, 0, 0, 0), 0.15, (_SPLATS, 4))
    params[:, layout.LOG_SCALE] = random.uniform(-4.0, -2.3, (_SPLATS, 2))
    params[:, layout.LOGIT_OPACITY] = random.uniform(-2, 1, _SPLATS)
    params[:, layout.COLOR] = random.random((_SPLATS, 3))
    return params


def _results(renderer: Rasterizer) -> dict[str, Array]:
    random = np.random.default_rng(0)
    start, params = _splats(random), renderer.allocate((_SPLATS, layout.ROW))
    params[:] = start
    rows = random.permutation(_SPLATS).astype(np.int32)
    drawn = renderer.render(params, rows, _CAMERA, _POSE, detail=True)
    by_row, by_twist = renderer.backward(params, rows, _CAMERA, _POSE, drawn)

    size = (_CAMERA.height, _CAMERA.width)
    color = renderer.resident(random.integers(0, 256, (*size, 3), dtype=np.uint8))
    depth, valid = np.full(size, 1.9, np.float32), random.random(size) < 0.9
    moments = renderer.allocate((_SPLATS, 2 * layout.ROW))
    target = Target(_CAMERA, _POSE, color, depth, valid)
    step = renderer.step(params, rows, target, LossWeights(), Optimizer(), moments)
    return {
        **{f"the rendered {name}": values for name, values in vars(drawn).items()},
        "the splats' gradients": by_row,
        "the pose's gradient": by_twist,
        "the loss": np.array([step.loss]),
        "the loss's gradient": moments[:, : layout.PARAMETERS],
        "the optimiser's step": params - start,
    }
