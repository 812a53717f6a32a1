"""The pose graph with false loops, a loop in a large graph, and twin rooms under many seeds."""

import argparse
import sys
import time
from dataclasses import replace
from pathlib import Path

from splat_slam_ros.core.process_tuning import tune_process

tune_process()
sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "test"))

import numpy as np  # noqa: E402
import walks  # noqa: E402
from place_recognition import recognized, shared_views  # noqa: E402
from reporting import machine, print_table, spread  # noqa: E402

from splat_slam_ros import Config  # noqa: E402
from splat_slam_ros.core import se3  # noqa: E402
from splat_slam_ros.core.messages import Constraint  # noqa: E402
from splat_slam_ros.loops.keyframe_database import KeyframeDatabase  # noqa: E402
from splat_slam_ros.loops.loop_closer import LoopCloser  # noqa: E402
from splat_slam_ros.loops.places.descriptors import CornerVlad  # noqa: E402
from splat_slam_ros.synth import generate  # noqa: E402

_FALSE = 0.3  # metres from the truth


def false_loops(seeds):
    ates = np.array([[walks.with_false_loops(s, seed) for s in (0, 0.2)] for seed in range(seeds)])
    row = [*(spread(100 * each, 2) for each in ates.T), spread(ates[:, 1] / ates[:, 0], 2)]
    print_table(["ATE, cm", "with a fifth false", "ratio"], [row])


def large_graph(count):
    """One lap, and then a loop over its last 200 keyframes or over all of it."""
    truth = walks.circle(count + 1, lap=count)
    poses, closer, rows = walks.drifted(truth, 5e-5), LoopCloser(Config()), []

    def edge(poses, first, second):
        pose = se3.inverse(poses[first]) @ poses[second]
        return Constraint(first, second, pose, 1e6 * np.eye(6), "loop")

    for node in walks.chain(poses):
        closer._add_node(node)
        for first in (node.id - 1, node.id - 4)[: 1 + node.id % 2]:
            if first >= 0:
                closer._graph.add_edge(replace(edge(poses, first, node.id), kind="local"))
        closer._optimize()
    closer.finish()
    for span in (200, count):
        began = time.process_time()
        (_,) = closer.step([edge(truth, count - span, count)])
        rows.append([count, span, f"{time.process_time() - began:.2f}"])
    print_table(["keyframes", "in the loop", "CPU s"], rows)


def twins(seeds):
    hits, closed, false = [], 0, 0
    for seed in range(seeds):
        recording = generate("twins", seed=seed, size=(320, 240))
        chosen = [2 * index for index in walks.spaced(recording.poses[::2])]
        frames, truth = [recording[index] for index in chosen], recording.poses[chosen]
        sightings = list(map(KeyframeDatabase(Config()).observe, frames))
        hits += recognized(CornerVlad(), sightings, shared_views(sightings, truth))[0]
        closer = walks.close_loops(walks.keyframes(frames, walks.drifted(truth, 0.005)))
        closed += any(edge.second - edge.first > 0.75 * len(truth) for edge in walks.loops(closer))
        false += sum(walks.edge_error(edge, truth) > _FALSE for edge in closer.poses.constraints)
    row = [seeds, len(hits), f"{np.mean(hits, axis=0)[2]:.1%}", closed, false]
    print_table(["seeds", "revisits", "recognised", "closed the true loop", "false edges"], [row])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    for name, default in (("false-seeds", 10), ("keyframes", 5000), ("twins-seeds", 20)):
        parser.add_argument(f"--{name}", type=int, default=default, help="0 leaves it out")
    print(machine(), end="\n\n")
    counts = vars(parser.parse_args()).values()
    for measure, count in zip((false_loops, large_graph, twins), counts, strict=True):
        if count:
            measure(count)


if __name__ == "__main__":
    main()
