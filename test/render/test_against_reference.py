import numpy as np
import pytest
import torch
from gsplat.cuda._torch_impl_2dgs import _fully_fused_projection_2dgs
from render import reference_checks
from render.scenes import CAMERA, SMOOTH, random_scene, scene_of

from splat_slam_ros import _native
from splat_slam_ros.core import se3
from splat_slam_ros.render.renderer import Renderer


@pytest.mark.parametrize("instruction_set", _native.instruction_sets())
@pytest.mark.parametrize("check", reference_checks.CHECKS)
def test_kernels(check, instruction_set):
    check(Renderer("cpu", 2, instruction_set))


def test_each_splat_is_drawn_where_gsplat_projects_it():
    scene = random_scene(0, 80, largest=0.2)
    splats = reference_checks.splats_of(torch.tensor(scene.params).double())
    matrix = CAMERA.matrix
    matrix[:2, 2] += 0.5  # gsplat's first pixel has its centre at (0.5, 0.5)
    radii, _, depths, homographies, normals = _fully_fused_projection_2dgs(
        splats.means,
        splats.quats,
        torch.nn.functional.pad(splats.scales, (0, 1), value=1.0),
        torch.tensor(se3.inverse(scene.pose))[None],
        torch.tensor(matrix)[None],
        CAMERA.width,
        CAMERA.height,
        near_plane=0.8,
    )
    rows, columns = np.mgrid[: CAMERA.height, : CAMERA.width] + 0.5
    pixels = np.dstack([columns, rows, np.ones_like(rows)])
    renderer, compared = Renderer("cpu"), 0
    for index in np.flatnonzero((radii[0] > 0).all(dim=1)):
        pixel_from_disc = homographies[0, index].numpy()
        u, v, inverse_depth = np.moveaxis(pixels @ np.linalg.inv(pixel_from_disc).T, 2, 0)
        on_disc = (u**2 + v**2) / inverse_depth**2
        centre = pixel_from_disc[:2, 2] / pixel_from_disc[2, 2]
        on_screen = 2 * np.square(pixels[..., :2] - centre).sum(axis=2)
        gaussian = np.exp(-np.minimum(on_disc, on_screen) / 2)
        alpha = np.minimum(splats.opacities[index].item() * gaussian, 0.99)

        drawn = scene_of(scene.params[index], options=SMOOTH).render(renderer)
        np.testing.assert_allclose(drawn.opacity, alpha, atol=2e-4)
        np.testing.assert_allclose(
            drawn.normal, alpha[..., None] * normals[0, index].numpy(), atol=2e-4
        )
        clear = (alpha > 0.01) & (np.abs(on_disc - on_screen) > 1e-2)
        depth = np.where(on_disc < on_screen, 1 / inverse_depth, depths[0, index].item())
        np.testing.assert_allclose(drawn.depth[clear], depth[clear], rtol=1e-4)
        compared += clear.any()
    assert compared >= 25
