"""A recording at its own speed through the three nodes, with the player on the same cores.

python benchmarks/live.py ../shared/data/rgbd_dataset_freiburg1_desk --repeats 3

A listener subscribes to all that RViz shows. With --against, the nodes of another built checkout
take turns with ours.
"""

import argparse
import json
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from splat_slam_ros.core.process_tuning import tune_process

tune_process()

import cv2  # noqa: E402
import numpy as np  # noqa: E402
from reporting import machine, print_table, spread  # noqa: E402

from splat_slam_ros import Config, open_source  # noqa: E402
from splat_slam_ros.core.trajectory import read_trajectory  # noqa: E402
from splat_slam_ros.evaluation.trajectory_error import trajectory_error  # noqa: E402
from splat_slam_ros.ros.bringup import NAMESPACE  # noqa: E402
from splat_slam_ros.ros.environment import ros_node  # noqa: E402

PRIVATE_GRAPH = {"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST", "ROS_DOMAIN_ID": "28"}


@contextmanager
def nodes(*options, prefix=(), checkout=None):
    """Yields `splat-slam up` once it is ready, and stops it as Ctrl-C does."""
    command = [*prefix, sys.executable, "-m", "splat_slam_ros", "up", "--use-sim-time", *options]
    command, env = list(map(str, command)), dict(os.environ)
    if checkout:
        env["PYTHONPATH"] = str(checkout)
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, text=True, cwd=checkout, env=env
    ) as process:
        try:
            if not any(line.startswith("Ready") for line in process.stdout):
                raise SystemExit("The nodes did not start.")
            yield process
        finally:
            process.send_signal(signal.SIGINT)
            process.communicate()


class Enlarged:
    """A recording as a camera with more pixels would give it, cropped to that camera's shape."""

    def __init__(self, source, size):
        self._source, self._size = source, size

    def __getattr__(self, name):
        return getattr(self._source, name)

    def with_hints(self, frames):
        (width, height), nearest = self._size, cv2.INTER_NEAREST
        for number, frame, hints in self._source.with_hints(frames):
            scale = width / frame.camera.width
            whole = frame.camera.resized(width, round(scale * frame.camera.height))
            rows = round(height / scale)
            top = (frame.camera.height - rows) // 2
            camera = replace(whole, height=height, cy=whole.cy - scale * top)
            color, depth = (
                cv2.resize(image[top : top + rows], self._size, interpolation=nearest)
                for image in (frame.color, frame.depth)
            )
            yield number, replace(frame, color=color, depth=depth, camera=camera), hints


def watch_as_rviz(loop):
    from nav_msgs.msg import OccupancyGrid
    from nav_msgs.msg import Path as PathMessage
    from sensor_msgs.msg import Image, PointCloud2
    from tf2_msgs.msg import TFMessage
    from visualization_msgs.msg import MarkerArray

    from splat_slam_ros.ros import qos

    shown = {"cloud": PointCloud2, "/map": OccupancyGrid, "/tf": TFMessage, "path": PathMessage}
    shown |= {"graph": MarkerArray, "render/color": Image, "render/depth": Image}
    for topic, kind in shown.items():
        loop.subscribe(kind, topic, lambda _: None, qos.reliable(1), raw=True)


def play_and_listen(recording, rate=1.0, on_start=lambda: None, size=None, watched=False):
    """Latency runs from just before the images are published to the pose's arrival here."""
    from geometry_msgs.msg import PoseWithCovarianceStamped
    from nav_msgs.msg import Odometry

    from splat_slam_ros.ros import qos
    from splat_slam_ros.ros.event_loop import EventLoop
    from splat_slam_ros.ros.player import Player

    sent, poses, odometry, done = {}, {}, [], threading.Event()

    def on_pose(serialized):
        seconds, nanoseconds = np.frombuffer(serialized, "<u4", 2, 4).tolist()
        poses[seconds * 10**9 + nanoseconds] = time.monotonic()

    def listen():
        while not done.is_set():
            loop.spin_once(0.2)

    with ros_node("benchmark", NAMESPACE) as node:
        loop, history = EventLoop(node, main=False), qos.reliable(50)
        loop.subscribe(PoseWithCovarianceStamped, "pose", on_pose, history, raw=True)
        loop.subscribe(
            Odometry, "odom", lambda _: odometry.append(time.monotonic()), history, raw=True
        )
        if watched:
            watch_as_rviz(loop)
        listener = threading.Thread(target=listen, daemon=True)
        listener.start()
        player = Player(node, Config().frames)
        source = Enlarged(open_source(recording), size) if size else open_source(recording)
        # Not `expects_tracking`: nodes of another release would never answer this player.
        for _, frame in player.play(source, rate=rate):
            if not sent:
                on_start()
            sent[frame.stamp_ns] = time.monotonic()
        time.sleep(0.5)
        done.set()
        listener.join()
    latencies = [1000 * (poses[stamp] - sent[stamp]) for stamp in poses]
    return {
        "played, pairs a second": (len(sent) - 1) / (max(sent.values()) - min(sent.values())),
        "poses published": len(poses),
        "pairs with a pose, %": 100 * len(poses) / len(sent),
        "image to pose, median ms": np.median(latencies),
        "image to pose, 99th percentile ms": np.percentile(latencies, 99),
        "longest gap in odom, ms": 1000 * np.diff(odometry).max(),
    }


def accuracy(recording, out):
    truth = read_trajectory(Path(recording) / "groundtruth.txt")
    report = json.loads((out / "report.json").read_text())
    figures = {name: report[name] for name in ("keyframes", "loops")}
    for name in ("trajectory.txt", "live.txt"):
        error = trajectory_error(read_trajectory(out / name), truth)
        figures[f"ATE of {name}, cm"] = 100 * error.ate_rmse_m
    return figures


def cpu_seconds(up):
    """Of each node."""
    spent = {}
    for stat in Path("/proc").glob("[0-9]*/stat"):
        try:
            fields = stat.read_text().rpartition(")")[2].split()
            if int(fields[1]) == up.pid:
                module = stat.with_name("cmdline").read_text().split("\0")[2]
                ticks = int(fields[11]) + int(fields[12])
                spent[module.rpartition(".")[2]] = ticks / os.sysconf("SC_CLK_TCK")
        except OSError:
            continue
    return spent | {"player": time.process_time()}


def measure(recording, rate=1.0, size=None, checkout=None):
    with tempfile.TemporaryDirectory() as folder:
        began = time.monotonic()
        with nodes("--out", folder, checkout=checkout) as up:
            figures = {"from starting up to ready, s": time.monotonic() - began}
            before = {}
            figures |= play_and_listen(
                recording, rate, lambda: before.update(cpu_seconds(up)), size, watched=True
            )
            for name, seconds in cpu_seconds(up).items():
                figures[f"CPU seconds, {name}"] = seconds - before[name]
        return figures | accuracy(recording, Path(folder))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("recording", help="a folder with groundtruth.txt")
    parser.add_argument("--repeats", type=int, default=1)
    parser.add_argument("--rate", type=float, default=1.0, help="times the recorded speed")
    parser.add_argument("--size", type=int, nargs=2, help="enlarge the images to this")
    parser.add_argument("--against", type=Path, metavar="CHECKOUT")
    arguments = parser.parse_args()
    os.environ.update(PRIVATE_GRAPH)
    runs = {checkout: [] for checkout in (None, arguments.against)}
    for _ in range(arguments.repeats):
        for checkout, each in runs.items():
            each.append(measure(arguments.recording, arguments.rate, arguments.size, checkout))
    print(machine(), end="\n\n")
    rows = [
        (name, *(spread([run[name] for run in each], 2) for each in runs.values()))
        for name in runs[None][0]
    ]
    print_table(("measure", *(checkout or "median (range)" for checkout in runs)), rows)


if __name__ == "__main__":
    main()
