"""ATE and RPE, through evo."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Array, Pose
from splat_slam_ros.core.errors import InputError
from splat_slam_ros.core.trajectory import SECOND_NS, Trajectory

MAX_GAP_NS = 20_000_000
_FEWEST_POSES = 3


@dataclass(frozen=True)
class TrajectoryError:
    poses: int  # those with a true pose within 20 ms
    ate_rmse_m: float
    ate_max_m: float
    rpe_rmse_m: float  # from each pose to the next
    rpe_rmse_degrees: float


def matched_poses(estimate: Trajectory, truth: Trajectory) -> tuple[Array, Array]:
    """The estimate's poses that have a true one near in time, and the nearest true ones."""
    kept, nearest = np.zeros(len(estimate), bool), np.zeros(len(estimate), int)
    if len(truth):
        midpoints = truth.stamps_ns[:-1] + np.diff(truth.stamps_ns) // 2
        nearest = np.searchsorted(midpoints, estimate.stamps_ns)
        kept = np.abs(truth.stamps_ns[nearest] - estimate.stamps_ns) <= MAX_GAP_NS
    if kept.sum() < _FEWEST_POSES:
        raise InputError(
            f"Only {kept.sum()} of {len(estimate)} poses have a true pose within "
            f"{MAX_GAP_NS / SECOND_NS} s, and {_FEWEST_POSES} are needed. Check that the ground "
            "truth is of this recording and on its clock."
        )
    return _rigid(estimate.poses[kept]), _rigid(truth.poses[nearest[kept]])


def _rigid(poses: Array) -> Array:
    """Some data sets round their matrices more than evo allows."""
    return np.array(list(map(se3.orthonormalized, poses)))


def trajectory_error(estimate: Trajectory, truth: Trajectory) -> TrajectoryError:
    """After the rigid alignment, without scale, that makes the ATE least."""
    from evo.core import geometry, metrics, trajectory, units

    estimated, true = matched_poses(estimate, truth)
    try:
        truth_from_map = _fit(estimated[:, :3, 3], true[:, :3, 3])
    except geometry.GeometryException:  # positions on one line leave the roll about it open
        truth_from_map = fit_poses(estimated, true, reach=1e-3)
    paths = [trajectory.PosePath3D(poses_se3=list(p)) for p in (true, truth_from_map @ estimated)]

    def errors(metric: Any) -> Array:
        metric.process_data(tuple(paths))
        return np.asarray(metric.error)

    relation = metrics.PoseRelation
    absolute = errors(metrics.APE(relation.translation_part))
    moved = errors(metrics.RPE(relation.translation_part, 1, units.Unit.frames))
    turned = errors(metrics.RPE(relation.rotation_angle_deg, 1, units.Unit.frames))
    return TrajectoryError(
        len(true), _rms(absolute), float(absolute.max()), _rms(moved), _rms(turned)
    )


def fit_poses(estimated: Array, true: Array, reach: float = 1.0) -> Pose:
    """truth_from_map, from each camera's position and the points `reach` along its axes.

    Positions alone fix the rotation poorly on a short path, which would shift distant surfaces.
    """
    marks = np.vstack([reach * np.hstack([np.eye(3), -np.eye(3)]), np.ones(6)])
    points = [
        (poses @ marks)[:, :3].transpose(0, 2, 1).reshape(-1, 3) for poses in (estimated, true)
    ]
    return _fit(*points)


def _fit(points: Array, targets: Array) -> Pose:
    from evo.core import geometry

    rotation, translation, _ = geometry.umeyama_alignment(points.T, targets.T, False)
    return se3.make_pose(rotation, translation)


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(np.square(values))))
