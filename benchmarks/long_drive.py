"""Drives the simulated robot round the apartment through the three nodes, lap after lap.

    python benchmarks/long_drive.py [--minutes 60] [--size 160x120] [--fps 5] [--localize]

The minutes are the robot's own. It steers by its true pose, in step with the nodes, past the
stairwell, the black box and the walking figure. With --localize, the nodes localise after the first
lap and take up lasting changes; otherwise they map all the time.
"""

import argparse
import math
import os
import sys
import tempfile
from pathlib import Path

import numpy as np
from geometry_msgs.msg import Twist
from reporting import print_table
from sensor_msgs.msg import LaserScan
from std_srvs.srv import SetBool

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "test" / "ros"))
from simulated import HAZARDS, simulation

LAP = (
    *((3.3, 0.0), (4.1, 0.6), (6.6, 0.6), (7.4, 0.0), (8.7, 0.0), (9.6, -0.4), (10.7, 0.9)),
    *((10.7, 3.6), (9.5, 4.76), (7.0, 4.76), (5.4, 5.5), (3.7, 4.76), (1.0, 4.76), (0.0, 3.6)),
    *((0.0, 1.0), (1.0, 0.0)),
)
NODES = ("tracking", "mapping", "loop_closure")


def drive_lap(robot, commands, latencies):
    for corner in LAP:
        while math.dist(robot.truth[:2], corner) > 0.25:
            x, y, heading = robot.truth
            turn = math.remainder(math.atan2(corner[1] - y, corner[0] - x) - heading, math.tau)
            command = Twist()
            command.linear.x = 0.4 * max(0.0, 1 - abs(turn))
            command.angular.z = float(np.clip(1.5 * turn, -0.7, 0.7))
            commands.publish(command)
            robot.next_frame()
        latencies.append(float(robot.client.last_status("tracking")["latency_ms"]))
    commands.publish(Twist())


def usage(robot, node):
    """Resident megabytes, and CPU seconds so far."""
    (pid,) = (pid for pid, line in robot.nodes.members().items() if f".{node}_node\0" in line)
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    seconds = (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")
    return int(fields[21]) * os.sysconf("SC_PAGE_SIZE") / 1e6, seconds


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--minutes", type=float, default=60)
    parser.add_argument("--size", default="160x120")
    parser.add_argument("--fps", type=float, default=5)
    parser.add_argument("--localize", action="store_true")
    options, rows = parser.parse_args(), []
    os.environ.setdefault("ROS_AUTOMATIC_DISCOVERY_RANGE", "LOCALHOST")
    os.environ.setdefault("ROS_DOMAIN_ID", "77")
    sim = [*HAZARDS, "--size", options.size, "--fps", options.fps, "--rate", 100]
    settings = ["--set", "ros.map_period=0.1", "--set", "map.take_up_changes=true"]
    with tempfile.TemporaryDirectory() as folder, simulation(Path(folder), sim, settings) as robot:
        client = robot.client
        commands = client.node.create_publisher(Twist, "/cmd_vel", 1)
        client.node.create_subscription(LaserScan, "scan", lambda _: None, 1, raw=True)
        while robot.seconds < 60 * options.minutes:
            began, spent, latencies = robot.seconds, usage(robot, "tracking")[1], []
            robot.errors.clear()
            drive_lap(robot, commands, latencies)
            frames, mapping = (robot.seconds - began) * options.fps, client.status("mapping")
            rows.append(
                (
                    f"{robot.seconds / 60:.1f}",
                    f"{sum(usage(robot, node)[0] for node in NODES):.0f}",
                    f"{np.median(latencies):.0f}",
                    f"{1000 * (usage(robot, 'tracking')[1] - spent) / frames:.1f}",
                    mapping["keyframes"],
                    mapping["splats"],
                    f"{100 * max(robot.errors, default=math.nan):.1f}",
                    f"{min(len(robot.errors) / frames, 1):.0%}",
                )
            )
            print(*rows[-1], file=sys.stderr, flush=True)
            if options.localize and len(rows) == 1:
                client.call("localize", SetBool, data=True)
    names = ["minute", "MB", "latency, ms", "tracking's CPU, ms a frame", "keyframes", "splats"]
    print_table([*names, "worst error, cm", "tracked"], rows)


if __name__ == "__main__":
    main()
