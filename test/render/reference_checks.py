"""Values and gradients against plain torch in float64. Each check takes a `Renderer`."""

from dataclasses import replace

import numpy as np
import torch
from numpy.testing import assert_allclose
from render.gradient_checks import ALL_TERMS, GROUPS, assert_near, first_gradients
from render.paint_checks import random_job
from render.property_checks import differing_pixels
from render.scenes import IMAGES, random_gradients, random_scene, random_target, smooth_scene
from torch.nn import functional

from splat_slam_ros.core.camera import Camera
from splat_slam_ros.render import layout
from splat_slam_ros.render.options import EXACT, QUICK, Optimizer
from splat_slam_ros.render.rasterizer import Rendering
from splat_slam_ros.render.reference import paint_reference, rasterize_reference
from splat_slam_ros.render.splats import Splats

TERMS = ("color", "ssim", "depth", "coverage", "consistency", "normal", "distortion")


def splats_of(params):
    return Splats(
        params[:, layout.POSITION],
        params[:, layout.ROTATION],
        params[:, layout.LOG_SCALE].exp(),
        params[:, layout.LOGIT_OPACITY].sigmoid(),
        params[:, layout.COLOR],
    )


def exp_twist(twist):
    x, y, z, a, b, c = twist
    zero = torch.zeros_like(x)
    entries = [zero, -c, b, x, c, zero, -a, y, -b, a, zero, z, zero, zero, zero, zero]
    return torch.linalg.matrix_exp(torch.stack(entries).reshape(4, 4))


class Reference:
    def __init__(self, scene):
        self.params = torch.tensor(scene.params, dtype=torch.float64, requires_grad=True)
        self.twist = torch.zeros(6, dtype=torch.float64, requires_grad=True)
        pose = torch.tensor(scene.pose) @ exp_twist(self.twist)
        self.raster = rasterize_reference(splats_of(self.params), scene.camera, pose, scene.options)
        self.drawn = Rendering(**{k: v.detach().numpy() for k, v in vars(self.raster).items()})

    def gradients(self, loss, *others):
        inputs = (self.params, self.twist, *others)
        found = torch.autograd.grad(loss, inputs, retain_graph=True, materialize_grads=True)
        return [gradient.numpy() for gradient in found]


def assert_matches_reference(renderer, scene, losses=(IMAGES,), detail=True):
    """`losses` lists, for each backward pass, the images that get a gradient."""
    reference, drawn = Reference(scene), scene.render(renderer, detail)
    on_a_cut_off = differing_pixels(drawn, reference.drawn, 3e-4)
    assert on_a_cut_off.mean() < 0.004 and reference.drawn.opacity.mean() > 0.05
    assert_allclose(drawn.color, reference.drawn.color, atol=1.5 * scene.options.min_alpha + 1e-4)
    assert_allclose(drawn.contribution, reference.drawn.contribution, rtol=1e-3, atol=0.025)
    for names in losses:
        gradients = random_gradients(0, scene.camera, names, detail)
        loss = 0
        for name in names:
            getattr(gradients, name)[on_a_cut_off] = 0
            loss += (getattr(reference.raster, name) * torch.tensor(getattr(gradients, name))).sum()
        by_row, by_twist = scene.backward(renderer, gradients)
        expected_rows, expected_twist = reference.gradients(loss)
        assert_near(by_twist, expected_twist, 2e-3, names)
        for group in GROUPS:
            assert_allclose(
                by_row[:, group],
                expected_rows[:, group],
                rtol=2e-3,
                atol=3e-4 * np.abs(expected_rows[:, group]).max() + 1e-4,
                err_msg=f"{names} {group}",
            )


def each_image_and_its_gradients_match_the_reference(renderer):
    assert_matches_reference(renderer, random_scene(0), [(name,) for name in IMAGES])


def random_scenes_match_the_reference(renderer):
    for seed, options in enumerate([EXACT, QUICK, replace(EXACT, face_camera=False, near=0.6)], 1):
        assert_matches_reference(renderer, replace(random_scene(seed), options=options))


def rendering_without_detail_matches_the_reference(renderer):
    assert_matches_reference(renderer, random_scene(4, largest=1.5), [IMAGES[:4]], detail=False)


def thousands_of_splats_match_the_reference(renderer):
    scene = random_scene(5, 2500, Camera(13, 9, 12.0, 11.0, 5.5, 4.2), largest=0.05)
    scene.params[:, layout.LOGIT_OPACITY] = -4  # so that the last still shows
    assert_matches_reference(renderer, scene)


def ssim(x, y):
    taps = torch.exp(-(torch.arange(-3, 4, dtype=x.dtype) ** 2) / (2 * 1.5**2))
    window = torch.outer(taps, taps) / taps.sum() ** 2
    images = torch.stack([x, y, x * x, y * y, x * y])[:, None]
    mx, my, xx, yy, xy = functional.conv2d(images, window[None, None], padding=3)[:, 0]
    luminance = (2 * mx * my + 0.01**2) / (mx**2 + my**2 + 0.01**2)
    return luminance * (2 * (xy - mx * my) + 0.03**2) / (xx - mx**2 + yy - my**2 + 0.03**2)


def inconsistency(surface, normal, camera):
    rows, columns = np.mgrid[: camera.height, : camera.width]
    rays = np.dstack([columns, rows, np.ones_like(rows)]) @ np.linalg.inv(camera.matrix).T
    points = functional.pad(torch.tensor(rays) * surface[..., None], (0, 0, 1, 1, 1, 1))
    around = torch.stack([points[1:-1, :-2], points[1:-1, 2:], points[:-2, 1:-1], points[2:, 1:-1]])
    left, right, above, below = around
    unit = functional.normalize(torch.linalg.cross(below - above, right - left), dim=2)
    nearest, farthest = around[..., 2].amin(0), around[..., 2].amax(0)
    return (1 - (unit * normal).sum(2)) * (farthest - nearest < 0.1 * nearest)


def loss_terms(raster, target, exposure, knees):
    valid, depth = torch.tensor(target.valid), torch.tensor(target.depth).double()
    color, normal = torch.tensor(target.color / 255), torch.tensor(target.normal).double()
    exposed = exposure[0] * raster.color + exposure[1]
    surface = raster.depth * (raster.opacity > 0.5)
    color_error = functional.smooth_l1_loss(exposed, color, reduction="none", beta=knees.color_knee)
    depth_error = functional.smooth_l1_loss(surface, depth, reduction="none", beta=knees.depth_knee)
    terms = {
        "color": color_error.mean(2),
        "ssim": 1 - ssim(exposed.mean(2) * valid, color.mean(2) * valid),
        "depth": depth_error * (depth > 0) * (surface > 0) / depth.clamp(min=1),
        "coverage": (1 - raster.opacity) * (depth > 0),
        "consistency": inconsistency(surface, raster.normal, target.camera),
        "normal": (normal * (normal - raster.normal)).sum(2),
        "distortion": raster.distortion,
        "squared": (exposed - color).square().mean(2),
    }
    return {name: term[valid].mean() for name, term in terms.items()}


def each_term_of_the_fused_loss_matches_torch(renderer):
    whole, target = smooth_scene(1), random_target(1)
    for scene in (whole, replace(whole, params=whole.params[:3], options=EXACT)):
        reference = Reference(scene)
        exposure = torch.tensor([target.gain, target.offset], requires_grad=True)
        terms = loss_terms(reference.raster, target, exposure, ALL_TERMS)
        for name in TERMS:
            weights = replace(ALL_TERMS, **dict.fromkeys(TERMS, 0.0) | {name: 0.7})
            result, _, moments = scene.step(renderer, target, weights, Optimizer())
            by_row, by_twist, by_exposure = reference.gradients(0.7 * terms[name], exposure)
            assert_allclose(result.loss, 0.7 * terms[name].item(), rtol=1e-3, err_msg=name)
            assert_allclose(result.squared_color_error, terms["squared"].item(), rtol=1e-4)
            assert_near(result.pose_gradient, by_twist, 3e-3, name)
            assert_near(result.exposure_gradient, by_exposure, 3e-3, name)
            found = first_gradients(moments) / target.valid.sum()
            assert_near(found, by_row[:, : layout.PARAMETERS], 3e-3, name)


def painting_matches_the_reference(renderer):
    color, *finished = random_job()
    assert 0.2 < paint_reference(torch.tensor(color), *finished[:-1])[1].mean() < 0.8
    for job in (finished[:-1], finished):
        expected = paint_reference(torch.tensor(color, dtype=torch.float64), *job)
        for found, wanted in zip(renderer.paint(color, *job), expected, strict=True):
            np.testing.assert_allclose(found, wanted.numpy(), atol=2e-3)


CHECKS = (
    painting_matches_the_reference,
    each_image_and_its_gradients_match_the_reference,
    random_scenes_match_the_reference,
    rendering_without_detail_matches_the_reference,
    thousands_of_splats_match_the_reference,
    each_term_of_the_fused_loss_matches_torch,
)
