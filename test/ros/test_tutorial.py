"""Runs the commands of docs/tutorial.md as they stand there."""

import json
import os
import re
import sys
import urllib.request
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from nav2_driver import is_installed
from outside import PATIENCE, running

PAGE = Path(__file__).resolve().parents[2] / "docs" / "tutorial.md"
STEPS = {
    int(step[0]): "".join(re.findall(r"^```bash\n(.*?)^```", step, re.M | re.S)).splitlines()
    for step in PAGE.read_text().split("\n## ")
    if step[0].isdigit()
}


def started(line, folder):
    path = f"{Path(sys.executable).parent}:{os.environ['PATH']}"
    env = os.environ | {"PATH": path, "PYTHONUNBUFFERED": "1", "DISPLAY": "", "WAYLAND_DISPLAY": ""}
    return running(["bash", "-c", f"exec {line}"], folder, env)


def run(line, folder):
    with started(line, folder) as program:
        assert program.process.wait(5 * PATIENCE) == 0
        return program.output


@contextmanager
def first_terminal(line, folder, ready):
    with started(line, folder) as program:
        program.wait_for(ready)
        yield program
        assert program.interrupt() == 0


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, (nodes, robot) = tmp_path_factory.mktemp("tutorial"), STEPS[2]
    with first_terminal(nodes, folder, "Ready") as terminal:
        assert "Collisions: 0" in run(robot, folder)
    assert "State: tracking." in terminal.output and "Saved the map in" in terminal.output
    return folder


def test_the_robot_maps_a_circle(folder):
    assert [number for number, lines in STEPS.items() if lines] == [2, 3, 4, 5]
    report = json.loads((folder / "home/report.json").read_text())
    assert report["tracked"] >= 0.95 * report["frames"] and not report["warnings"]
    # The camera is 0.1 m ahead of a base that circles at a radius of 0.15 / 0.7 m.
    places = np.loadtxt(folder / "home/trajectory.txt")[:, 1:3]
    assert np.ptp(places, axis=0) == pytest.approx(2 * np.hypot(0.1, 0.15 / 0.7), abs=0.05)


def test_the_map_is_exported_and_served(folder):
    *exports, view = STEPS[3]
    for line in exports:
        run(line, folder)
    assert all((folder / name).is_file() for name in ("home/report.html", "home.spz", "grid.pgm"))
    with first_terminal(view, folder, "in a browser") as terminal:
        address = re.search(r"http://127\.0\.0\.1:\d+", terminal.output)[0]
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(address) as page:
            assert b"<html" in page.read()


def test_the_robot_is_found_where_the_page_says(folder):
    nodes, robot, last_pose = STEPS[4]
    with first_terminal(nodes, folder, "Ready"):
        run(robot, folder)
    promised = re.search(r"x, y and z: about `(.*?)`", PAGE.read_text())[1]
    found = np.array(run(last_pose, folder).split()[1:4], float)
    assert found == pytest.approx(np.array(promised.split(), float), abs=0.04)


@pytest.mark.skipif(not is_installed("nav2_bt_navigator"), reason="needs Nav2")
def test_nav2_drives_to_the_goal(folder):
    everything, goal = STEPS[5]
    with first_terminal(everything, folder, "Managed nodes are active") as terminal:
        run(goal, folder)
        terminal.wait_for("Goal succeeded")
    assert "hit something" not in terminal.output
