from dataclasses import replace

import numpy as np
import pytest
from sample_maps import CAMERA, facing_wall, shifted, wall_frame
from scipy.ndimage import gaussian_filter

from splat_slam_ros.core import se3
from splat_slam_ros.core.errors import InputError
from splat_slam_ros.core.trajectory import Trajectory
from splat_slam_ros.evaluation.image_error import ImageErrors, detail, psnr, ssim
from splat_slam_ros.evaluation.surface_error import Sightings, Surface, surface_error
from splat_slam_ros.evaluation.trajectory_error import fit_poses, trajectory_error

ELSEWHERE = se3.exp(np.array([3.0, -1.0, 2.0, 0.4, -0.9, 1.3]))
SQUARE = np.array([shifted(x, y) for x, y in [(1, 1), (-1, 1), (-1, -1), (1, -1)]])
EVERYWHERE = np.ones((60, 80), bool)


def path(poses, first_ns=0):
    return Trajectory.from_poses([first_ns + 10**8 * index for index in range(len(poses))], poses)


def test_ate_and_rpe_of_a_known_error():
    bumpy = SQUARE @ np.array([shifted(z=0.01), shifted(z=-0.01)] * 2)
    error = trajectory_error(path(ELSEWHERE @ bumpy, 19_000_000), path(SQUARE))
    assert (error.poses, error.rpe_rmse_degrees) == (4, pytest.approx(0, abs=1e-5))
    assert (error.ate_rmse_m, error.rpe_rmse_m) == pytest.approx((0.01, 0.02))


def test_true_poses_may_be_rounded():
    error = trajectory_error(path(SQUARE), path((ELSEWHERE @ SQUARE).round(3)))
    assert error.ate_rmse_m < 1e-3 and error.rpe_rmse_degrees < 1e-3


def test_a_wrong_scale_is_not_forgiven():
    larger = SQUARE.copy()
    larger[:, :3, 3] *= 1.1
    assert trajectory_error(path(larger), path(SQUARE)).ate_rmse_m == pytest.approx(0.1 * 2**0.5)


def test_a_straight_path_has_an_ate():
    truth, estimate = ([shifted(step * index) for index in (-1, 0, 1)] for step in (1.0, 1.3))
    error = trajectory_error(path(ELSEWHERE @ np.array(estimate)), path(truth))
    assert error.ate_rmse_m == pytest.approx(0.3 * (2 / 3) ** 0.5)


def test_whole_poses_fix_the_alignment_of_a_camera_that_stands_still():
    poses = np.array([facing_wall()] * 3)
    np.testing.assert_allclose(fit_poses(poses, ELSEWHERE @ poses), ELSEWHERE, atol=1e-9)


def test_stamps_that_never_meet_are_named():
    with pytest.raises(InputError, match="Only 0 of 4 poses"):
        trajectory_error(path(SQUARE, 21_000_000), path(SQUARE))


def test_psnr_of_a_known_error():
    black = np.zeros((60, 80, 3), np.uint8)
    assert psnr(black, black + 51, EVERYWHERE) == pytest.approx(20 * np.log10(5))


def test_ssim_is_that_of_its_definition():
    random = np.random.default_rng(0)
    first = random.integers(40, 200, (60, 80, 3)).astype(np.uint8)
    second = first // 2 + random.integers(0, 60, first.shape).astype(np.uint8)

    def mean(image):
        return gaussian_filter(image, (1.5, 1.5, 0), truncate=3.5)

    x, y = first.astype(float), second.astype(float)
    c1, c2, mx, my = 2.55**2, 7.65**2, mean(x), mean(y)
    above = (2 * mx * my + c1) * (2 * (mean(x * y) - mx * my) + c2)
    below = (mx**2 + my**2 + c1) * (mean(x * x) - mx**2 + mean(y * y) - my**2 + c2)
    assert ssim(first, second, EVERYWHERE) == pytest.approx((above / below).mean(), abs=1e-4)


def test_every_pixel_counts_but_a_rim_and_the_papers_figure_only_those_with_depth():
    frame = wall_frame(0, facing_wall())
    measured, color, depth = frame.depth.copy(), frame.color.copy(), frame.depth + 0.01
    measured[:, :40], color[:, :30], depth[:, 70:] = np.nan, 0, 0
    errors = ImageErrors()
    errors.add(replace(frame, depth=0 * measured), color, depth, depth > 0)
    assert errors.result() is None
    errors.add(replace(frame, depth=measured), color, depth, color.any(axis=2))
    result = vars(errors.result())
    black = frame.color[12:-12, 12:30] / 255
    assert result.pop("psnr_db") == pytest.approx(-10 * np.log10(np.mean(black**2) * 18 / 56))
    assert result.pop("ssim") < 0.75 and result.pop("detail") < 0
    assert result == pytest.approx(
        {
            "frames": 1,
            "undrawn": 18 / 56,
            "masked_psnr_db": 100,
            "masked_ssim": 1,
            "depth_median_m": 0.01,
            "depth_mean_m": 0.75 * 0.01 + 0.25 * 2,
        },
        abs=1e-4,
    )


def test_detail_is_one_for_a_copy_zero_for_a_blur_and_below_for_misplaced_edges():
    image = np.random.default_rng(0).integers(0, 256, (60, 80, 1), np.uint8).repeat(3, axis=2)
    every = np.ones((60, 80), bool)
    assert detail(image, image, every) == 1
    assert detail(image, np.full_like(image, 128), every) == pytest.approx(0, abs=1e-3)
    assert detail(image, np.roll(image, 5, axis=1), every) < -0.8


def walls(*rectangles):
    """Each is (x, least y, most y), and one metre high."""
    corners = [
        (x, y, z) for x, *across in rectangles for y in across for z in (-0.5, 0.5)
    ]  # fmt: skip
    triangles = [4 * index + np.array([[0, 1, 2], [1, 3, 2]]) for index in range(len(rectangles))]
    return Surface(np.array(corners), np.concatenate(triangles))


def test_surface_metrics_count_only_what_the_camera_saw():
    hidden, behind, beyond_range = (3.0, -0.5, 0.5), (-2.0, -1.0, 1.0), (9.0, -4.0, 4.0)
    truth = walls((2.0, -1.0, 1.0), hidden, behind, beyond_range)
    # Half of the seen wall, 5 mm off, and a third as much again where nothing is.
    mesh = walls((2.005, -1.0, 0.0), (-5.0, 0.0, 1 / 3))
    error = surface_error(mesh, truth, Sightings(CAMERA, facing_wall()[None], 0.1, 6.0))
    assert (error.precision, error.recall, error.f1) == pytest.approx((75, 50.4, 60.3), abs=1.2)
    assert error.depth_l1_m == pytest.approx(0.005, abs=1e-5)
