"""Depth that is not paired with colour, in space or in time, is found out and put right."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hall import Run, Tracked

from splat_slam_ros import Config, Hints
from splat_slam_ros.cli.run_in_process import Job, run_in_process
from splat_slam_ros.core.messages import Keyframe, SelfCalibration, TrackedFrame
from splat_slam_ros.map.session.stats import RunStats
from splat_slam_ros.map.session.storage import load_session
from splat_slam_ros.sensors.rgbd.calibration.outline_fit import DELAY, OutlineFit, Sample
from splat_slam_ros.sensors.rgbd.calibration.outlines import find_outlines
from splat_slam_ros.sensors.rgbd.calibration.registration import registered
from splat_slam_ros.synth import generate
from splat_slam_ros.synth.sim.drive import Place
from splat_slam_ros.synth.sim.robot import MOUNTINGS, SimulatedRobot
from splat_slam_ros.synth.sim.stage import Extras, Stage

COUNT, LEAD = 70, 2


@cache
def room():
    """At three times its speed, since a delay shows only in motion."""
    recording = generate("room", frames=3 * (COUNT + LEAD), size=(200, 150))
    recording.poses = recording.poses[::3]
    return recording


@cache
def run():
    return Run(list(room())[LEAD:], room().poses[LEAD:], [Hints()] * COUNT)


@cache
def unregistered(name, scale):
    camera = room().camera
    other = replace(camera, fx=scale * camera.fx, fy=scale * camera.fy)
    recording = type(room())(room().world, other, room().poses, 0, clean=False)
    frames = [
        replace(f, **{name: getattr(recording[i], name)}) for i, f in enumerate(run().frames, LEAD)
    ]
    return replace(run(), frames=frames)


def misfit(frame):
    """Of its colour in grey levels and its depth in metres, against the true frame of its stamp."""
    true = min(run().frames, key=lambda each: abs(each.stamp_ns - frame.stamp_ns))
    both = (frame.depth > 0) & (true.depth > 0)
    return np.abs(frame.color.astype(int) - true.color).mean(), np.median(
        np.abs(frame.depth - true.depth)[both]
    )


def test_a_good_calibration_stays_as_it_is():
    tracked = Tracked(run())
    assert tracked.tracker.calibration == SelfCalibration() and not tracked.warnings


def test_a_slow_straight_drive_suggests_no_long_delay():
    robot = SimulatedRobot(Stage("apartment", Extras(), 0), Place(), size=(160, 120), hertz=2)
    twist = np.r_[0.4 * MOUNTINGS[0][0, :3], 0, 0, 0]
    outlines = [find_outlines(robot.step((0.4, 0.0)).frames[0]) for _ in range(12)]
    fit = OutlineFit([Sample(each, twist) for each in outlines if each is not None])
    assert abs(fit.searched(np.zeros(6), DELAY)[DELAY][0]) < 0.2


@pytest.mark.parametrize(("name", "delay"), [("color", 0.0667), ("depth", -0.0667)])
def test_a_late_stream_is_paired_with_its_own_time(name, delay):
    earlier = [room()[0], room()[1], *run().frames]
    frames = [
        replace(f, **{name: getattr(e, name)}) for f, e in zip(run().frames, earlier, strict=False)
    ]
    tracked = Tracked(replace(run(), frames=frames))
    assert tracked.tracker.calibration.color_delay == pytest.approx(delay, abs=0.01)
    assert not tracked.tracker.calibration.registers and "delay is corrected" in tracked.warnings
    color, depth = misfit(tracked.sent(Keyframe)[-1].frame)
    assert color < 1 and depth < 0.001
    assert [each.stamp_ns for each in tracked.estimates] == [frame.stamp_ns for frame in frames]
    assert tracked.sent(TrackedFrame)[-1].stamp_ns == pytest.approx(frames[-3].stamp_ns, abs=1e7)


def test_stamps_that_are_off_by_less_than_a_frame_are_put_right_without_a_warning():
    there_and_back = np.abs(np.arange(COUNT) % 24 - 12)
    frames = [room().frame_at(room().poses[at], index) for index, at in enumerate(there_and_back)]
    frames = [replace(f, depth_stamp_ns=f.stamp_ns + 20_000_000) for f in frames]
    tracked = Tracked(replace(run(), frames=frames))
    assert tracked.tracker.calibration.color_delay == pytest.approx(-0.02, abs=0.005)
    assert not tracked.warnings


@pytest.mark.parametrize(("name", "scale"), [("color", 0.9), ("depth", 0.63)])
def test_the_wider_image_is_laid_onto_the_narrower(name, scale):
    tracked = Tracked(unregistered(name, scale))
    found = tracked.tracker.calibration
    assert found.color_scale == pytest.approx(scale if name == "color" else 1 / scale, rel=0.02)
    assert not found.color_delay and "not registered" in tracked.warnings
    color, depth = misfit(registered(unregistered(name, scale).frames[-1], found))
    assert color < 7 and depth < 0.02


class Recording:
    skipped, frames = {}, cache(lambda _: unregistered("color", 0.9).frames[:55])

    def __len__(self):
        return len(self.frames())

    def of_all_cameras(self, _):
        return ((number, frame, None) for number, frame in enumerate(self.frames()))


def test_a_run_starts_over_so_that_the_whole_map_is_registered(tmp_path):
    stats = RunStats.started()
    run_in_process(Job(Recording(), Config(), tmp_path, None, False, 0, False), stats)
    atlas = load_session(tmp_path).atlas
    assert stats.frames == len(atlas.frames) == 55
    assert misfit(atlas.images[0])[0] < misfit(Recording().frames()[0])[0] / 2
    saved = json.loads(next(tmp_path.rglob("session.json")).read_text())["calibration"]
    assert saved["color_scale"] == pytest.approx(0.9, abs=0.02)
