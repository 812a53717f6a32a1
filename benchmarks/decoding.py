"""The CPU time that reading recordings takes: `python benchmarks/decoding.py INPUT...`."""

import sys
from pathlib import Path
from time import process_time

from reporting import machine, print_table, spread

from splat_slam_ros.io import open_source

PASSES = 3


def measure(path):
    openings, costs = [], []
    for _ in range(PASSES):
        start = process_time()
        source = open_source(path)
        opened = process_time()
        frames = sum(1 for _ in source)
        openings.append(1000 * (opened - start))
        costs.append(1000 * (process_time() - opened) / frames)
    return Path(path).name, frames, spread(openings, 0), spread(costs)


if __name__ == "__main__":
    print(machine(), end="\n\n")
    print_table(("input", "frames", "opening, ms", "a frame, ms"), map(measure, sys.argv[1:]))
