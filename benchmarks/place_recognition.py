"""Recall and cost of the place descriptors.

    python benchmarks/place_recognition.py RECORDING... [--descriptor NAME]...

Keyframes are spaced along each recording's true path. A query is a keyframe that shares at least
half its view with one from an earlier visit. An answer is right when it shares at least 30%.
"""

import argparse
import time
from pathlib import Path

from splat_slam_ros.core.process_tuning import tune_process

tune_process()

import numpy as np  # noqa: E402
from reporting import machine, print_table  # noqa: E402

from splat_slam_ros import Config, open_source  # noqa: E402
from splat_slam_ros.core import se3  # noqa: E402
from splat_slam_ros.graph.edges import RECENT  # noqa: E402
from splat_slam_ros.io.ground_truth import read_ground_truth  # noqa: E402
from splat_slam_ros.loops.keyframe_database import KeyframeDatabase  # noqa: E402
from splat_slam_ros.loops.places.descriptors import make_descriptor  # noqa: E402
from splat_slam_ros.loops.places.retrieval import Retrieval, candidates  # noqa: E402
from splat_slam_ros.loops.verification.gates import compare  # noqa: E402


def keyframes(recording):
    truth, places = read_ground_truth(recording).trajectory, KeyframeDatabase(Config())
    sightings, poses = [], []
    for frame in open_source(recording, stride=2):
        pose = truth.poses[np.abs(truth.stamps_ns - frame.stamp_ns).argmin()]
        step = se3.inverse(poses[-1]) @ pose if poses else None
        if step is None or se3.distance(step) > 0.15 or se3.angle(step) > np.radians(11):
            sightings.append(places.observe(frame))
            poses.append(pose)
    return sightings, poses


def shared_views(sightings, poses):
    """[new, old]: the share of the new view whose depth an earlier visit's view confirms."""
    shares = np.zeros((len(poses), len(poses)))
    for new, old in zip(*np.tril_indices(len(poses), -RECENT), strict=True):
        step = se3.inverse(poses[old]) @ poses[new]
        if se3.distance(step) < 2 and se3.angle(step) < np.radians(45):
            found = compare(sightings[old].view, sightings[new].view, step)
            shares[new, old] = found.overlap * found.agreement
    return shares


def recognized(describe, sightings, shares):
    """For each query, whether the best, the best five and those used hold a right answer."""
    retrieval, seconds, hits = Retrieval(), [], []
    for new, observation in enumerate(sightings):
        began = time.process_time()
        descriptor = describe(observation.view, observation.features)
        seconds.append(time.process_time() - began)
        retrieval.add(new, descriptor)
        if shares[new].max() >= 0.5:
            ranked, alike = (
                [old for old in answers if new - old >= RECENT]
                for answers in (retrieval.ranked(descriptor), retrieval.alike(new))
            )
            ranked, alike = (shares[new, each] >= 0.3 for each in (ranked, candidates(alike)))
            hits.append([ranked[0], any(ranked[:5]), any(alike)])
    return hits, seconds


def measure(describe, sightings, shares):
    hits, seconds = recognized(describe, sightings, shares)
    recalls = [f"{share:.0%}" for share in np.mean(hits, axis=0)] if hits else ["-"] * 3
    return [len(hits), *recalls, f"{1000 * np.median(seconds):.1f}"]


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("recordings", nargs="+", type=Path)
    parser.add_argument("--descriptor", action="append")
    arguments = parser.parse_args()
    names = arguments.descriptor or ["corners", "facebook/dinov2-small"]
    descriptors, rows = {name: make_descriptor(name) for name in names}, []
    for recording in arguments.recordings:
        sightings, poses = keyframes(recording)
        shares = shared_views(sightings, poses)
        for name, describe in descriptors.items():
            rows.append([recording.name, name, *measure(describe, sightings, shares)])
    print(machine(), end="\n\n")
    header = ["recording", "descriptor", "queries", "best", "best 5", "as used", "CPU ms"]
    print_table(header, rows)


if __name__ == "__main__":
    main()
