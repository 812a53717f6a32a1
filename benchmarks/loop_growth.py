"""How the loop closer's time and memory grow with the number of keyframes.

    python benchmarks/loop_growth.py [--keyframes 3000]

A camera looks down on a patterned floor and mows it in lanes. The lanes overlap near their ends,
so loops keep closing while the map keeps growing.
"""

import argparse
import resource
import time
from functools import lru_cache

from splat_slam_ros.core.process_tuning import tune_process

tune_process()

import cv2  # noqa: E402
import numpy as np  # noqa: E402
from reporting import machine, print_table  # noqa: E402

from splat_slam_ros import Camera, Config, Frame  # noqa: E402
from splat_slam_ros.core import se3  # noqa: E402
from splat_slam_ros.core.messages import (  # noqa: E402
    Constraint,
    Exposure,
    Keyframe,
    KeyframeNode,
)
from splat_slam_ros.loops.loop_closer import LoopCloser  # noqa: E402

CAMERA = Camera(320, 240, 260, 260, 159.5, 119.5)
HEIGHT, TILE = 2.0, 400  # metres, pixels
LANE, STEP = 100, 40  # keyframes, pixels
PARTS = 6


@lru_cache(maxsize=16)
def tile(column, row):
    blots = np.random.default_rng([column, row]).integers(0, 256, (40, 40, 3), np.uint8)
    return cv2.resize(blots, (TILE, TILE), interpolation=cv2.INTER_CUBIC)


def position(key):
    """In pixels. A lane begins beside the end of the last, and is clear of it by its middle."""
    lane, along = divmod(key, LANE)
    return STEP * (LANE - 1 - along if lane % 2 else along), 2 * key


def keyframe(key, random):
    (column, x), (row, y) = (divmod(value, TILE) for value in position(key))
    floor = np.vstack([np.hstack([tile(column + i, row + j) for i in (0, 1)]) for j in (0, 1)])
    frame = Frame(key, floor[y : y + 240, x : x + 320], np.full((240, 320), HEIGHT), CAMERA)
    edge = None
    if key:
        step = np.subtract(position(key), position(key - 1)) * HEIGHT / CAMERA.fx
        twist = np.append(step, np.zeros(4)) + random.normal(0, 0.002, 6)
        edge = Constraint(key - 1, key, se3.exp(twist), 1e5 * np.eye(6), "odometry")
    return Keyframe(KeyframeNode(key, key, key // 24, 0, np.eye(4), edge, Exposure()), frame)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--keyframes", type=int, default=3000)
    closer, random, rows = LoopCloser(Config()), np.random.default_rng(0), []
    for part in np.array_split(np.arange(parser.parse_args().keyframes), PARTS):
        seconds = []
        for key in part.tolist():
            message, began = keyframe(key, random), time.process_time()
            closer.step([message])
            seconds.append(time.process_time() - began)
        loops = sum(edge.kind == "loop" for edge in closer.poses.constraints)
        times = [f"{1000 * pick(seconds):.0f}" for pick in (np.mean, max)]
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024
        rows.append([len(closer.poses), loops, closer.poses.version, *times, peak])
    print(machine(), end="\n\n")
    print_table(["keyframes", "loops", "corrections", "mean ms", "worst ms", "peak MB"], rows)


if __name__ == "__main__":
    main()
