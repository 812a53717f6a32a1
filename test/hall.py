"""A small hall with a robot in it, for the situations that mislead a tracker."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from splat_slam_ros import Camera, Config, Hints, ImuReadings
from splat_slam_ros.core import se3
from splat_slam_ros.synth import GeneratedRecording, paths
from splat_slam_ros.synth.imu import IMU_HERTZ, ImuNoise, exact_readings
from splat_slam_ros.synth.lighting import Atmosphere
from splat_slam_ros.synth.shapes import Builder, Paint
from splat_slam_ros.synth.world import World
from splat_slam_ros.tracking.tracker import Tracker

CAMERA = Camera(160, 120, 131.0, 131.0, 79.5, 59.5)
STRIDE = 2  # of the generator's 30 Hz
BARE = Paint(tint=(0.8, 0.8, 0.8), crop=(0.0, 0.0, 0.001, 0.001), glows=True)


def mounting(yaw=0.0, pitch=-10.0, roll=0.0, height=0.6):
    state = np.array([[0.1, 0, height, np.radians(yaw), np.radians(pitch)]])
    return paths.body_poses(state, np.radians(roll))[0] @ se3.BODY_FROM_OPTICAL


def build(movers=(), right=None, paint=None):
    """9 by 4 m, along x. The robot starts at the origin."""
    b = Builder()
    paints = [paint or Paint("abstract", metres=2.5, variant=n) for n in range(4)]
    b.sheet((-1, 8), (-2, 2), 0, paint or Paint("rug", metres=3))
    b.sheet((-1, 8), (-2, 2), 2.6, Paint(), from_below=True)
    b.panel((-1, 8), 2, (0, 2.6), paints[0])
    b.at(0, 0, yaw=180).panel((-8, 1), 2, (0, 2.6), right or paints[1])
    b.at(0, 0, yaw=270).panel((-2, 2), 8, (0, 2.6), paints[2])
    b.at(0, 0, yaw=90).panel((-2, 2), 1, (0, 2.6), paints[3])
    for x, height in ((2.0, 0.9), (4.2, 1.4)) if paint is None else ():
        b.box((x, x + 0.7), (1.3, 2), (0, height), Paint("cartons"))
    b.at(3, 0, 2.4).lamp((0.2, 0.2, 0.2), 6.0, 0.3)
    return World(b, 0, Atmosphere(ambient=(0.85, 0.85, 0.85), texel=0.5), movers)


@cache
def plain_hall():
    return build()


def driving(seconds, speed=0.5, y=0.0, weave=0.12):
    """world_from_base, weaving gently."""
    x, states = speed * seconds, np.zeros((len(seconds), 5))
    states[:, 0], states[:, 1] = x, y + weave * (1 - np.cos(2 * x))
    states[:, 3] = np.arctan(2 * weave * np.sin(2 * x))
    return paths.body_poses(states)


@dataclass(frozen=True)
class Run:
    frames: list
    truth: np.ndarray  # world_from_camera
    hints: list

    def altered(self, change):
        return replace(self, frames=[change(frame) for frame in self.frames])

    def with_wheels(self, stated=None):
        """They overstate each step by 2%. `stated` is the mounting that TF gives."""
        true = mounting() if stated is None else stated[0]
        stated = true if stated is None else stated[1]
        bases, odom = self.truth @ se3.inverse(true), [np.eye(4)]
        for step in se3.inverse(bases[:-1]) @ bases[1:]:
            odom.append(odom[-1] @ se3.exp(1.02 * se3.log(step)))
        return replace(self, hints=[Hints(stated, pose @ stated) for pose in odom])


def record(world, count, path=driving, mount=None, stride=STRIDE, camera=CAMERA):
    """`path` takes seconds to world_from_base."""
    mount = mounting() if mount is None else mount
    poses = path(np.arange(count * stride) / 30) @ mount
    recording = GeneratedRecording(world, camera, poses, 0, clean=False)
    return Run(
        [recording[i] for i in range(0, len(poses), stride)], poses[::stride], [Hints()] * count
    )


def imu_hints(frames, world_from_camera_at, camera_from_imu):
    """Each frame gets the readings since the one before."""
    count = round((frames[-1].stamp_ns - frames[0].stamp_ns) / 1e9 * IMU_HERTZ) + 12
    seconds = (np.arange(count + 2) - 10) / IMU_HERTZ
    exact = exact_readings(world_from_camera_at(seconds) @ camera_from_imu)
    values = ImuNoise(np.random.default_rng(0))(exact)
    stamps = frames[0].stamp_ns + np.rint(seconds[1:-1] * 1e9).astype(np.int64)
    ends = np.searchsorted(stamps, [frame.stamp_ns for frame in frames], "right")
    parts = zip(np.split(stamps, ends), np.split(values, ends), strict=True)
    return [Hints(imu=ImuReadings(s, v[:, :3], v[:, 3:], camera_from_imu)) for s, v in parts][:-1]


class Tracked:
    """A run through the tracker alone."""

    def __init__(self, run):
        self.tracker, self.truth = Tracker(Config()), run.truth
        outputs = [self.tracker.step(f, (), h) for f, h in zip(run.frames, run.hints, strict=True)]
        self.estimates = [output.estimate for output in outputs]
        self.messages = [message for output in outputs for message in output.messages]
        self.has_pose = np.array([each.state == "tracking" for each in self.estimates])
        self.warnings = " ".join(self.tracker.all_warnings)

    def errors(self, name="map_from_camera"):
        """Metres for each frame that has the pose, with the first ones laid over each other."""
        chosen = self.has_pose | (name != "map_from_camera")
        found = np.array(
            [getattr(e, name) for e, c in zip(self.estimates, chosen, strict=True) if c]
        )
        true = self.truth[chosen]
        return np.linalg.norm((true[0] @ se3.inverse(found[0]) @ found - true)[:, :3, 3], axis=1)

    def sigmas(self):
        return np.sqrt([np.linalg.eigvalsh(e.covariance[:3, :3])[-1] for e in self.estimates])

    def sent(self, kind):
        return [message for message in self.messages if isinstance(message, kind)]
