"""SE(3) and the camera model on seeded random values, against SciPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import expm
from scipy.spatial.transform import Rotation

from splat_slam_ros.core import se3
from splat_slam_ros.core.camera import Camera

# Series, branches and arc cosines go wrong near no turn and near half a turn.
ANGLES = (0.0, 1e-12, 1e-7, 0.99e-4, 1.01e-4, 1e-2, 1.0, 2.5, np.pi - 1e-6)
pytestmark = pytest.mark.parametrize("seed", range(4))


def twists(seed):
    random = np.random.default_rng(seed)
    for angle in ANGLES:
        axis = np.eye(3)[seed] if seed < 3 and angle > 3 else random.normal(size=3)
        yield np.r_[random.normal(size=3) * 5, axis / np.linalg.norm(axis) * angle]


def test_exp_is_the_matrix_exponential_and_log_undoes_it(seed):
    for twist in twists(seed):
        generator = np.zeros((4, 4))
        generator[:3, :3], generator[:3, 3] = np.cross(np.eye(3), twist[3:]), twist[:3]
        pose = se3.exp(twist)
        assert_allclose(pose, expm(generator), atol=1e-9)
        assert_allclose(se3.log(pose), twist, atol=1e-8)
        assert se3.angle(pose) == pytest.approx(np.linalg.norm(twist[3:]), abs=1e-7)


def test_inverse_and_points_agree_with_matrices(seed):
    poses = np.array([se3.exp(twist) for twist in twists(seed)])
    assert_allclose(se3.inverse(poses), np.linalg.inv(poses), atol=1e-12)
    points = np.random.default_rng(seed).normal(size=(7, 3))
    expected = np.c_[points, np.ones(7)] @ poses[-2].T
    assert_allclose(se3.transform_points(poses[-2], points), expected[:, :3], atol=1e-12)


def test_adjoint_carries_a_twist_across_a_pose(seed):
    for one, twist in zip(twists(seed), list(twists(seed + 9))[::-1], strict=True):
        pose = se3.exp(one)
        assert_allclose(pose @ se3.exp(twist), se3.exp(se3.adjoint(pose) @ twist) @ pose, atol=1e-8)


def test_two_half_steps_of_an_interpolation_make_the_whole(seed):
    start = se3.exp(np.random.default_rng(seed).normal(size=6))
    for twist in twists(seed):
        end = start @ se3.exp(twist)
        middle = se3.interpolate(start, end, 0.5)
        assert_allclose(middle @ se3.inverse(start) @ middle, end, atol=1e-8)


def test_quaternions_agree_with_scipy(seed):
    rotations = Rotation.from_rotvec([twist[3:] for twist in twists(seed)])
    matrices, xyzw = rotations.as_matrix(), rotations.as_quat(canonical=True)
    wxyz = np.roll(xyzw, 1, axis=1)
    assert_allclose(se3.quaternion_from_rotation(matrices), wxyz, atol=1e-12)
    assert_allclose(se3.rotation_from_quaternion(-3 * wxyz), matrices, atol=1e-12)
    products = se3.rotation_from_quaternion(se3.quaternion_product(wxyz, wxyz[-3]))
    assert_allclose(products, matrices @ matrices[-3], atol=1e-12)
    pose = se3.pose_from_xyzw(np.ones(3), xyzw[-2])
    assert_allclose(pose[:3, :3], matrices[-2], atol=1e-12)
    assert_allclose(se3.xyzw_from_pose(pose), xyzw[-2], atol=1e-12)


def test_a_worn_pose_is_made_rigid_again(seed):
    for twist in twists(seed):
        pose = se3.exp(twist)
        repaired = se3.orthonormalized(pose + np.random.default_rng(seed).normal(0, 1e-4, (4, 4)))
        assert_allclose(repaired @ se3.inverse(repaired), np.eye(4), atol=1e-12)
        assert_allclose(repaired, pose, atol=1e-3)


def test_resizing_a_camera_keeps_the_rays_of_its_corners(seed):
    def corner_rays(camera):
        corners = [[-0.5, -0.5, 1], [camera.width - 0.5, camera.height - 0.5, 1]]
        return corners @ np.linalg.inv(camera.matrix).T

    random = np.random.default_rng(seed)
    camera = Camera(*random.integers(1, 2000, 2), *random.uniform(50, 900, 4))
    assert_allclose(corner_rays(camera.resized(*random.integers(1, 2000, 2))), corner_rays(camera))
