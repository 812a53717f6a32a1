"""Renders the README's animation from a map: a flight round one pose, and the map from above."""

import argparse
import math
from pathlib import Path

import cv2
import numpy as np
from PIL import Image

from splat_slam_ros.core import se3
from splat_slam_ros.io.export.splat_files import to_bytes
from splat_slam_ros.io.map_renderer import MapRenderer
from splat_slam_ros.io.report.overview import from_above, measured_splats
from splat_slam_ros.map.session.storage import load_session

IMAGES, MILLISECONDS = 60, 66
ACROSS, UP, FOCUS = 0.2, 0.06, 2.5  # metres: the flight's radii, and how far off it looks
PLAN = np.s_[:, 80:920]


def flight(renderer, frame):
    trajectory = renderer.trajectory
    camera = renderer.camera_at(int(trajectory.stamps_ns[frame]))
    for phase in np.linspace(0, math.tau, IMAGES, endpoint=False):
        x, y = ACROSS * math.cos(phase), UP * math.sin(phase)
        offset = se3.exp(np.array([x, y, 0, y / FOCUS, -x / FOCUS, 0]))
        yield to_bytes(renderer.render(camera, trajectory.poses[frame] @ offset).color)


def plan(renderer, height):
    route = renderer.trajectory.poses[:, :3, 3]
    image, project = from_above(renderer, measured_splats(renderer.atlas), route)
    line = [np.rint(project(route)).astype(np.int32)]
    for color, thickness in (((0, 0, 0), 6), ((63, 208, 255), 3)):
        cv2.polylines(image, line, False, color, thickness, cv2.LINE_AA)
    scale = height / len(image)
    return cv2.resize(image[PLAN], None, fx=scale, fy=scale, interpolation=cv2.INTER_AREA)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("map", type=Path, help="made by `splat-slam run hololens_office`")
    parser.add_argument("--frame", type=int, default=208, help="a line of trajectory.txt")
    parser.add_argument("--out", type=Path, default=Path("docs/office.webp"))
    args = parser.parse_args()

    session = load_session(args.map)
    renderer = MapRenderer(session.atlas, session.config)
    views = list(flight(renderer, args.frame))
    beside = plan(renderer, len(views[0]))
    first, *rest = (Image.fromarray(np.hstack([view, beside])) for view in views)
    first.save(args.out, append_images=rest, save_all=True, duration=MILLISECONDS, quality=65)


if __name__ == "__main__":
    main()
