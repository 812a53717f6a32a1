"""Kills a process at random moments of saving, and checks that nothing is lost.

    python benchmarks/kill_saves.py [--kills 200] [--folder DIR]

Each time, a child opens the map, changes it and saves it over itself. After SIGKILL the session
must equal the one before or the one that the child meant to write, and the other files must be
whole. This shows nothing about a power cut, which also loses what the kernel has not written.
"""

import argparse
import hashlib
import json
import multiprocessing
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import numpy as np
from plyfile import PlyData

from splat_slam_ros.core.trajectory import read_trajectory
from splat_slam_ros.io.save import save_map
from splat_slam_ros.map.session.storage import load_session, save_session
from splat_slam_ros.settings.config import Config

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "test"))
import sample_maps


def fingerprint(atlas):
    return hashlib.sha256(repr(sample_maps.contents(atlas)).encode()).hexdigest()


def change_and_save(folder, seed, save, pipe):
    atlas, random = load_session(folder).atlas, np.random.default_rng(seed)
    pose = sample_maps.facing_wall(random.random())
    sample_maps.add_keyframe(atlas, sample_maps.wall_frame(seed, pose), pose)
    rows = random.choice(atlas.splats.rows(), random.choice([1, 5, 50]), replace=False)
    atlas.splats.params[rows, 10] = random.random()
    atlas.splats.touch(rows)
    pipe.send(fingerprint(atlas))
    save(atlas, Config(), folder)


def run_child(folder, seed, save, kill_after):
    """The fingerprint that it meant to save, how long it lived from then, and its exit code."""
    ours, theirs = multiprocessing.Pipe()
    context = multiprocessing.get_context("fork")
    child = context.Process(target=change_and_save, args=(folder, seed, save, theirs))
    child.start()
    theirs.close()
    meant, began = ours.recv(), time.monotonic()
    child.join(kill_after)
    child.kill()
    child.join()
    return meant, time.monotonic() - began, child.exitcode


def check_other_files(folder):
    assert len(PlyData.read(folder / "map.ply", mmap=False)["vertex"]) > 0
    assert len(read_trajectory(folder / "trajectory.txt")) > 0
    assert json.loads((folder / "report.json").read_text())["tracked"] > 0
    assert (folder / "report.html").read_text().endswith("</html>\n")


def kill_saves(folder, kills):
    """How many kills left the old session, and how many the new."""
    atlas, random = sample_maps.wall_map(), np.random.default_rng(0)
    atlas.splats.remove(atlas.splats.rows()[np.arange(len(atlas.splats)) % 8 > 0])
    save_session(atlas, Config(), folder)
    durations, outcomes, seed = {}, Counter(old=0, new=0), 0
    for save in (save_map, save_session):  # a whole save, and an autosave
        seed += 1
        current, durations[save], _ = run_child(folder, seed, save, None)
    while outcomes.total() < kills:
        seed += 1
        save = (save_map, save_session)[seed % 2]
        meant, lived, code = run_child(folder, seed, save, random.uniform(0, durations[save]))
        found = fingerprint(load_session(folder).atlas)
        assert code <= 0 and found in ((meant, current) if code else (meant,)), f"try {seed}"
        check_other_files(folder)
        if code:
            outcomes["new" if found == meant else "old"] += 1
        else:
            durations[save] = lived
        current = found
    return outcomes


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--kills", type=int, default=200)
    parser.add_argument("--folder", type=Path, help="on the file system to try")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory(dir=arguments.folder) as scratch:
        left = kill_saves(Path(scratch), arguments.kills)
    print(
        f"{left.total()} kills lost nothing: "
        f"{left['old']} left the old session, {left['new']} the new"
    )
