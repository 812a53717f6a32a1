"""Drives the generated robot through the whole system, with its wheels' odometry as hints."""

from splat_slam_ros import Slam
from splat_slam_ros.core.hints import Hints


def drive(run, config, indices, save=None, **options):
    """The finished map, and each frame's estimate."""
    with Slam(config, **options) as slam:
        estimates = [
            slam.track(
                run.recording[index],
                Hints(run.base_from_camera, run.odom_from_base[index] @ run.base_from_camera),
            )
            for index in indices
        ]
        if save is not None:
            slam.save(save)
        return slam.snapshot(lambda atlas: atlas), estimates
