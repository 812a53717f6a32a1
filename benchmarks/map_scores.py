"""Maps a recording with the command line, and scores the map."""

import json
import os
import subprocess
import sys

import cv2
import numpy as np

from splat_slam_ros.core import se3
from splat_slam_ros.core.pinhole import pixel_rays
from splat_slam_ros.evaluation.evaluate import evaluate
from splat_slam_ros.evaluation.surface_error import Surface
from splat_slam_ros.evaluation.trajectory_error import fit_poses, matched_poses
from splat_slam_ros.io import open_source
from splat_slam_ros.io.ground_truth import GroundTruth, read_ground_truth
from splat_slam_ros.io.map_renderer import MapRenderer
from splat_slam_ros.map.session.storage import load_session
from splat_slam_ros.map.trajectories import main_trajectory
from splat_slam_ros.synth.rooms import DEPTH, WIDTH

_WALL_VIEWS = 20


def splat_slam(*arguments):
    """Returns the CPU seconds that it took."""
    before, command = sum(os.times()[2:4]), [sys.executable, "-m", "splat_slam_ros"]
    result = subprocess.run([*command, *map(str, arguments)], capture_output=True, check=False)
    if result.returncode:
        sys.exit(f"splat-slam {arguments[0]} failed:\n{result.stderr.decode()}")
    return sum(os.times()[2:4]) - before


def report(folder):
    return json.loads((folder / "report.json").read_text())


def scores(folder, recording, *, surface=False):
    truth = read_ground_truth(recording)
    truth = truth if surface else GroundTruth(truth.trajectory, None)
    return evaluate(load_session(folder), open_source(recording), truth)


def fitted(frame, color, mask):
    """With the one gain and offset that fit best."""
    return np.polyval(np.polyfit(color[mask].ravel(), frame.color[mask].ravel() / 255, 1), color)


def image_score(error):
    return f"{error.psnr_db:.2f} / {error.ssim:.3f} / {error.detail:.2f}"


def wall_error(atlas, room):
    """The RMS distance in metres from the true walls of `room` to the depth rendered of them."""
    truth, renderer = read_ground_truth(room), MapRenderer(atlas)
    estimated, true = matched_poses(main_trajectory(atlas), truth.trajectory)
    surface, map_from_truth = Surface.read(truth.mesh), se3.inverse(fit_poses(estimated, true))
    camera = renderer.camera_at(0).resized(320, 240)
    rays, errors = pixel_rays(camera).reshape(-1, 3), []
    for pose in true[:: max(1, len(true) // _WALL_VIEWS)]:
        directions = rays @ pose[:3, :3].T
        drawn = renderer.render_pinhole(camera, map_from_truth @ pose)
        depths = surface.reach(pose[:3, 3], directions), drawn.depth.ravel()
        wanted, found = (np.abs(pose[:3, 3] + directions * z[:, None]) for z in depths)
        for axis, half in enumerate((WIDTH / 2, DEPTH / 2)):
            bare = (np.abs(wanted[:, axis] - half) < 1e-4).reshape(drawn.depth.shape)
            # At an outline, the depth mixes the wall with what stands before it.
            bare = cv2.erode(bare.view(np.uint8), np.ones((15, 15), np.uint8)) > 0
            errors.append(found[(bare & (drawn.opacity > 0.9)).ravel(), axis] - half)
    return float(np.sqrt(np.mean(np.concatenate(errors) ** 2)))
