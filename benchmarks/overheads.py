"""What `run` costs besides its frames: starting, and saving a map.

python benchmarks/overheads.py INPUT MAP
"""

import argparse
import compileall
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from reporting import machine, print_table, spread

import splat_slam_ros
from splat_slam_ros.io.save import save_map
from splat_slam_ros.map.session.storage import load_session

REPEATS = 5


def seconds(work):
    """`work` gets a new folder each time."""
    durations = []
    for _ in range(REPEATS):
        with tempfile.TemporaryDirectory() as folder:
            began = time.monotonic()
            work(folder)
            durations.append(time.monotonic() - began)
    return spread(durations, 2)


def splat_slam(*arguments):
    command = [sys.executable, "-m", "splat_slam_ros", *arguments]
    subprocess.run(command, check=True, capture_output=True)


def main(recording, saved):
    compileall.compile_dir(Path(splat_slam_ros.__file__).parent, quiet=1)  # as pip does
    session = load_session(saved)
    atlas = session.atlas
    for keyframe in list(atlas.images.stored):  # in memory, as at the end of a run
        atlas.images.put_encoded(keyframe, atlas.images.encoded(keyframe))
    steps = {
        "`--help`": lambda _: splat_slam("--help"),
        "`run --max-frames 1`, start to exit": lambda out: splat_slam(
            "run", recording, "--max-frames", "1", "--out", out
        ),
        f"saving {atlas.splat_count:,} splats and {len(atlas.poses)} keyframes, with the report": (
            lambda out: save_map(atlas, session.config, out, session.stats)
        ),
    }
    print(machine())
    print_table(["step", "seconds"], [(name, seconds(work)) for name, work in steps.items()])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("recording", metavar="INPUT")
    parser.add_argument("saved", metavar="MAP", help="a folder that `run` wrote")
    main(**vars(parser.parse_args()))
