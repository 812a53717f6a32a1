"""Writes a map's inputs beside its renders, and beside renders from half a metre aside.

The columns are the input, the render, the render from aside, the splats alone and the depth. With
--flight, it also writes a film of a flight off the path, and says how steady that is.
"""

import argparse
from pathlib import Path

import cv2
import numpy as np

from splat_slam_ros.core import se3
from splat_slam_ros.core.lens import covering_pinhole, distort
from splat_slam_ros.io import open_source
from splat_slam_ros.io.export.splat_files import to_bytes
from splat_slam_ros.io.map_renderer import MapRenderer
from splat_slam_ros.map.session.storage import load_session

ASIDE = 0.5  # metres
WIDTH = 400
FLIGHT_STEP = 0.004  # metres between two images


def aside(pose, view, metres):
    """Turned so as to keep looking at the same things."""
    depth = np.median(view.depth[view.depth > 0]) if view.depth.any() else 2.0
    turn = se3.exp(np.array([0, 0, 0, 0, -np.arctan2(metres, depth), 0]))
    return pose @ se3.make_pose(turn[:3, :3], np.array([metres, 0, 0]))


def row(renderer, frame, pose):
    view = renderer.render(frame.camera, pose, frame.stamp_ns)
    splats = renderer.render_pinhole(covering_pinhole(frame.camera), pose, inferred=True)
    nearness = cv2.convertScaleAbs((view.depth > 0) / (view.depth + 0.7), alpha=255)
    images = (
        frame.color,
        to_bytes(view.color),
        to_bytes(renderer.render(frame.camera, aside(pose, view, ASIDE)).color),
        to_bytes(distort(splats.color, frame.camera)),
        cv2.applyColorMap(nearness, cv2.COLORMAP_TURBO)[..., ::-1],
    )
    size = WIDTH, round(WIDTH * frame.camera.height / frame.camera.width)
    return np.hstack([cv2.resize(image, size, interpolation=cv2.INTER_AREA) for image in images])


def fly(renderer, camera, pose, path):
    """A photo that popped in or out would make one change stand out among its neighbours."""
    start = renderer.render(camera, pose)
    film = cv2.VideoWriter(
        str(path), cv2.VideoWriter_fourcc(*"MJPG"), 30, (camera.width, camera.height)
    )
    changes, last = [], None
    for metres in np.arange(0, ASIDE, FLIGHT_STEP):
        color = to_bytes(renderer.render(camera, aside(pose, start, metres)).color)
        film.write(color[..., ::-1])
        changes += [] if last is None else [cv2.absdiff(color, last).mean()]
        last = color
    film.release()
    changes = np.array(changes)
    worst = (2 * changes[1:-1] / (changes[:-2] + changes[2:])).max()
    print(f"{path}: the largest change is {worst:.2f} times the mean of the two beside it")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("map", type=Path)
    parser.add_argument("recording", type=Path)
    parser.add_argument("--out", type=Path, default=Path("build/contact_sheet.png"))
    parser.add_argument("--rows", type=int, default=5)
    parser.add_argument("--flight", action="store_true")
    args = parser.parse_args()

    session = load_session(args.map)
    renderer = MapRenderer(session.atlas, session.config)
    poses = dict(
        zip(renderer.trajectory.stamps_ns.tolist(), renderer.trajectory.poses, strict=True)
    )
    stamps = [stamp for stamp in session.stats.holdout_stamps_ns or poses if stamp in poses]
    chosen = {stamps[int((index + 0.5) * len(stamps) / args.rows)] for index in range(args.rows)}
    frames = [frame for frame in open_source(args.recording) if frame.stamp_ns in chosen]
    sheet = np.vstack([row(renderer, frame, poses[frame.stamp_ns]) for frame in frames])
    args.out.parent.mkdir(parents=True, exist_ok=True)
    cv2.imwrite(str(args.out), sheet[..., ::-1])
    print(f"Wrote {args.out}")
    if args.flight:
        middle = frames[len(frames) // 2]
        fly(renderer, middle.camera, poses[middle.stamp_ns], args.out.with_suffix(".avi"))


if __name__ == "__main__":
    main()
