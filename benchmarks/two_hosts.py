"""Tracking in one network namespace and the other nodes in a second, over a link that fails.

sudo python benchmarks/two_hosts.py ../shared/data/rgbd_dataset_freiburg1_desk

It needs iproute2 and nftables. The two namespaces are joined to each other and to nothing else.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import live
from reporting import machine, print_table

from splat_slam_ros.map.session.storage import load_session

LOSS_PERCENT = 2
CUT_AFTER, CUT_FOR = 6.0, 5.0  # seconds


class Host:
    def __init__(self, pid):
        self.pid = pid
        self.prefix = ["nsenter", f"--target={pid}", "--net", "--mount", f"--wd={Path.cwd()}"]

    def run(self, script):
        subprocess.run([*self.prefix, "sh", "-ec", script], check=True)

    def lose(self, percent):
        rule = f"iifname wire numgen random mod 1000 >= {1000 - 10 * percent} drop"
        if percent == 100:
            rule = "iifname wire drop"
        self.run(f"nft 'flush chain netdev link in; add rule netdev link in {rule}'")

    def bytes_sent(self):
        counters = Path(f"/proc/{self.pid}/net/dev").read_text().partition("wire:")[2]
        return int(counters.split()[8])


@contextmanager
def host():
    """With its own shared memory, so that DDS has only the link."""
    script = "mount -t tmpfs none /dev/shm && ip link set lo up && echo && exec cat"
    command = ["unshare", "--net", "--mount", "sh", "-c", script]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        if not holder.stdout.readline():
            raise SystemExit("Cannot make a network namespace; run this as root.")
        yield Host(holder.pid)


def join(robot, station):
    robot.run(f"ip link add wire type veth peer name wire netns {station.pid}")
    for number, each in enumerate((robot, station), 1):
        each.run(
            f"ip address add 10.77.0.{number}/24 dev wire; ip link set wire up; "
            "ip route add 224.0.0.0/4 dev wire; nft add table netdev link; "
            "nft 'add chain netdev link in { type filter hook ingress device wire priority 0; }'"
        )
        each.lose(LOSS_PERCENT)


def be_the_robot(recording, rate):
    with live.nodes("--only", "tracking"):
        figures = live.play_and_listen(recording, rate, lambda: print(flush=True))
        print(json.dumps(figures), flush=True)


def measure(recording, rate):
    with host() as robot, host() as station, tempfile.TemporaryDirectory() as folder:
        join(robot, station)
        command = [*robot.prefix, sys.executable, __file__, recording, f"--rate={rate}", "--robot"]
        with (
            live.nodes("--only", "mapping,loop_closure", "--out", folder, prefix=station.prefix),
            subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as driving,
        ):
            driving.stdout.readline()
            began, before = time.monotonic(), [each.bytes_sent() for each in (robot, station)]
            for seconds, percent in ((CUT_AFTER, 100), (CUT_FOR, LOSS_PERCENT)):
                time.sleep(seconds)
                robot.lose(percent)
                station.lose(percent)
            figures = json.loads(driving.stdout.readline())
            played = time.monotonic() - began
            driving.wait()
            figures["seconds to hand over after the last frame"] = time.monotonic() - began - played
            for name, each, start in zip(
                ("robot", "station"), (robot, station), before, strict=True
            ):
                figures[f"Mbit/s from the {name}"] = 8e-6 * (each.bytes_sent() - start) / played
        # Tracking numbers its keyframes in order, and each frame names one.
        atlas = load_session(folder).atlas
        figures["keyframes lost"] = atlas.poses.newest + 1 - len(atlas.poses)
        saved = sum(frame.live_map_from_camera is not None for frame in atlas.frames)
        figures["published poses that the map lacks"] = figures["poses published"] - saved
        return figures | live.accuracy(recording, Path(folder))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("recording", help="a folder with groundtruth.txt")
    parser.add_argument("--rate", type=float, default=1.0, help="times the recorded speed")
    parser.add_argument("--skip-one-host", action="store_true")
    parser.add_argument("--robot", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.robot:
        be_the_robot(arguments.recording, arguments.rate)
        return
    os.environ.update(live.PRIVATE_GRAPH)
    alone = {} if arguments.skip_one_host else live.measure(arguments.recording, arguments.rate)
    # From here on ROS runs only inside the namespaces.
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "SUBNET"
    apart = measure(arguments.recording, arguments.rate)
    print(machine(), end="\n\n")
    rows = [
        (name, f"{alone[name]:.2f}" if name in alone else "", f"{value:.2f}")
        for name, value in apart.items()
    ]
    print_table(("measure", "one host", "two hosts"), rows)


if __name__ == "__main__":
    main()
