"""Times the calls that map_drawing.py names on its input, in any release of the package."""

import sys
import time
from functools import lru_cache, partial

import numpy as np
import torch

from splat_slam_ros import Camera, Splats, rasterize
from splat_slam_ros.render import options
from splat_slam_ros.render.layout import COLOR, LOG_SCALE, LOGIT_OPACITY, POSITION, ROTATION, ROW
from splat_slam_ros.render.options import QUICK, LossWeights, Optimizer
from splat_slam_ros.render.renderer import Renderer

try:
    from splat_slam_ros.render.rasterizer import Target
except ImportError:
    from splat_slam_ros.render.renderer import Target

TRAINING = getattr(options, "TRAINING", QUICK)  # what that release's mapper trains with
EQUAL = options.DrawOptions(min_alpha=1 / 50, min_transmittance=1 / 100)  # the first release's
# The optimiser does all its work, but leaves the splats the same for each round.
STILL = Optimizer(position=0, rotation=0, scale=0, opacity=0, color=0)


@lru_cache(maxsize=1)
def calls(renderer, path):
    """On the splats of the blocks in view. `forward` and `step` have the mapper's cut-offs."""
    view = dict(np.load(path))
    width, height, *intrinsics = view["camera"].tolist()
    camera, pose, rows = Camera(int(width), int(height), *intrinsics), view["pose"], view["rows"]
    pool = renderer.allocate(view["params"].shape)
    pool[:] = view["params"]
    moments = renderer.allocate((len(pool), 2 * ROW))
    target = Target(camera, pose, view["color"], view["depth"], view["valid"])

    params, wanted = torch.tensor(pool[rows]), torch.tensor(view["color"]) / 255
    fields = [params[:, POSITION], params[:, ROTATION], params[:, LOG_SCALE].exp()]
    fields += [params[:, LOGIT_OPACITY].sigmoid(), params[:, COLOR]]
    leaves = [field.contiguous().requires_grad_() for field in fields]

    def there_and_back():
        drawn = rasterize(Splats(*leaves), camera, pose)
        torch.autograd.grad([drawn.color, drawn.depth], leaves, [wanted, drawn.depth.detach()])

    step = partial(renderer.step, pool, rows, target, LossWeights(), STILL, moments)
    return {
        "forward": lambda: renderer.render(pool, rows, camera, pose, options=QUICK),
        "step": partial(step, options=TRAINING),
        "equal-step": partial(step, options=EQUAL),
        "rasterize": there_and_back,
    }


def main():
    renderer = Renderer(device="cpu")
    for line in sys.stdin:
        name, path = line.strip().split(maxsplit=1)
        call = calls(renderer, path)[name]
        wall, cpu = time.perf_counter(), time.process_time()
        call()
        print(1000 * (time.perf_counter() - wall), 1000 * (time.process_time() - cpu), flush=True)


if __name__ == "__main__":
    main()
