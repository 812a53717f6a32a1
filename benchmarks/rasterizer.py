"""The rasterizer's speed on the CPU. Times are in ms: the median, and the range of the repeats.

Variants that are compared run in turns, so that a change in the machine's load meets them alike.
"""

import argparse
import time
from functools import partial
from statistics import median

import numpy as np
from kernel_scenes import Wall
from peak_arithmetic import PATCHES, blending_operations, peak_operations_a_second
from reporting import machine, print_table, spread

from splat_slam_ros import _native
from splat_slam_ros.map.store import SplatStore
from splat_slam_ros.render import layout
from splat_slam_ros.render.layout import SPLAT_STATE
from splat_slam_ros.render.options import EXACT, QUICK, LossWeights, Optimizer
from splat_slam_ros.render.rasterizer import Target
from splat_slam_ros.render.renderer import Renderer

POSE = np.eye(4)
CALLS = ("forward", "forward and backward", "fused step")
# The optimiser does all its work, but leaves the scene the same for each repeat.
STILL = Optimizer(position=0, rotation=0, scale=0, opacity=0, color=0)


def milliseconds(call):
    start = time.perf_counter()
    call()
    return 1000 * (time.perf_counter() - start)


def in_turns(repeats, *measures):
    """The values of each measure. A first round, which allocates the buffers, is left out."""
    rounds = [[measure() for measure in measures] for _ in range(repeats + 1)]
    return list(zip(*rounds[1:], strict=True))


def ratios(slow, fast):
    return spread([one / other for one, other in zip(slow, fast, strict=True)], 2)


def timers(renderer, wall, options=QUICK):
    """One for each of `CALLS`."""
    pool = renderer.allocate(wall.params.shape)
    pool[:] = wall.params
    moments = renderer.allocate((len(pool), 2 * layout.ROW))
    rows = np.arange(len(pool), dtype=np.int32)
    drawn = renderer.render(pool, rows, wall.camera, POSE)
    color = (drawn.color[::-1] * 255).astype(np.uint8)
    target = Target(wall.camera, POSE, color, drawn.depth + 0.01, drawn.opacity > 0)
    calls = (
        partial(renderer.render, pool, rows, wall.camera, POSE),
        partial(renderer.backward, pool, rows, wall.camera, POSE, drawn),
        partial(renderer.step, pool, rows, target, LossWeights(), STILL, moments),
    )
    return [partial(milliseconds, partial(call, options=options)) for call in calls]


def sizes_and_threads(counts, repeats):
    one, two = Renderer("cpu", 1), Renderer("cpu", 2)
    print(f"{one.instruction_set}, every splat in view, with the cut-offs that SLAM uses\n")
    rows = []
    for width in (320, 640):
        for count in counts:
            wall = Wall.of(count, width)
            for name, *pair in zip(CALLS, timers(one, wall), timers(two, wall), strict=True):
                times = in_turns(repeats, *pair)
                size = f"{width}×{wall.camera.height}"
                rows.append([size, f"{count:,}", name, *map(spread, times), ratios(*times)])
    print_table(["image", "splats", "call", "one thread", "two threads", "speed-up"], rows)


def blending_time(renderer, forward):
    forward()
    return 1000 * renderer.native.blend_seconds


def instruction_sets(count, width, repeats):
    print(f"One thread, {count:,} splats, {width} pixels wide\n")
    wall = Wall.of(count, width)
    renderers = [Renderer("cpu", 1, name) for name in _native.instruction_sets()]
    forwards, _, steps = zip(*(timers(renderer, wall) for renderer in renderers), strict=True)
    blends = [partial(blending_time, *pair) for pair in zip(renderers, forwards, strict=True)]
    times = [in_turns(repeats, *each) for each in (forwards, steps, blends)]
    rows = []
    for renderer, forward, step, blend in zip(renderers, *times, strict=True):
        name, shares = renderer.instruction_set, ["", "", ""]
        if name in PATCHES:
            peak = peak_operations_a_second(name)
            rates = blending_operations(renderer, wall, QUICK) / (median(blend) / 1000)
            shares = [f"{peak / 1e9:.0f}", *(f"{rate / peak:.0%}" for rate in rates)]
        one_lane = times[-1][-1]
        rows.append([name, *map(spread, (forward, step, blend)), ratios(one_lane, blend), *shares])
    header = ["build", "forward", "fused step", "blending", "blending against one lane"]
    header += ["peak, GFLOP/s", "share on drawn pixels", "share with idle lanes"]
    print_table(header, rows)


def out_of_view(count, repeats):
    print("Picking the blocks in view and drawing them, two threads, 320×240\n")
    wall, renderer = Wall.of(count, 320), Renderer("cpu", 2)

    def timer(*parts):
        store = SplatStore(allocate=renderer.allocate)
        for part in parts:
            store.add(part[:, : layout.PARAMETERS], np.zeros(len(part), SPLAT_STATE), 0)

        def draw():
            rows = store.rows_in_view(wall.camera, POSE)
            renderer.render(store.params, rows, wall.camera, POSE, options=QUICK)

        return partial(milliseconds, draw)

    crowded = timer(wall.params, *wall.copies_out_of_view(10))
    alone, beside = in_turns(repeats, timer(wall.params), crowded)
    header = ["splats in view", "alone", "with ten times as many out of view", "ratio"]
    print_table(header, [[f"{count:,}", spread(alone), spread(beside), ratios(beside, alone)]])


def torch_reference(repeats):
    import torch

    from splat_slam_ros.render.reference import rasterize_reference
    from splat_slam_ros.render.splats import Splats

    print("One thread, 500 splats, 80×60: the reference holds every splat at every pixel\n")
    torch.set_num_threads(1)
    wall = Wall.of(500, 80)
    params = torch.tensor(wall.params, requires_grad=True)

    def forward():
        scales, opacities = params[:, layout.LOG_SCALE], params[:, layout.LOGIT_OPACITY]
        shape = params[:, layout.POSITION], params[:, layout.ROTATION], scales.exp()
        splats = Splats(*shape, opacities.sigmoid(), params[:, layout.COLOR])
        return rasterize_reference(splats, wall.camera, torch.eye(4))

    calls = (forward, lambda: forward().color.sum().backward())
    rows = []
    for name, call, native in zip(CALLS, calls, timers(Renderer("cpu", 1), wall, EXACT)):  # noqa: B905
        slow, fast = in_turns(repeats, partial(milliseconds, call), native)
        rows.append([name, spread(slow), spread(fast, 2), f"{median(slow) / median(fast):.0f}"])
    print_table(["call", "torch reference", "native", "speed-up"], rows)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="fewer sizes and repeats, no torch")
    quick = parser.parse_args().quick
    repeats = 7 if quick else 15
    print(f"{machine()}\n")
    sizes_and_threads([20_000, 100_000] if quick else [20_000, 100_000, 1_000_000], repeats)
    instruction_sets(20_000, 320, repeats)
    if not quick:
        instruction_sets(100_000, 640, repeats)
    out_of_view(50_000, 3 * repeats)
    if not quick:
        torch_reference(3)


if __name__ == "__main__":
    main()
