"""The rasterizer in plain torch: every splat against every pixel. The oracle for tests."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from splat_slam_ros.core.camera import Camera
from splat_slam_ros.render.layout import POSITION, ROTATION
from splat_slam_ros.render.options import EXACT, DrawOptions
from splat_slam_ros.render.photo import NO_FINISH, Finish, Hits, Layer
from splat_slam_ros.render.splats import Raster, Splats

MAX_ALPHA = 0.99
FILTER_PRECISION = 2.0  # 2DGS's low-pass filter, in 1 / pixel^2


def rotation_matrices(quats: Tensor) -> Tensor:
    w, x, y, z = torch.nn.functional.normalize(quats, dim=1).unbind(1)
    entries = [
        *(1 - 2 * (y * y + z * z), 2 * (x * y - w * z), 2 * (x * z + w * y)),
        *(2 * (x * y + w * z), 1 - 2 * (x * x + z * z), 2 * (y * z - w * x)),
        *(2 * (x * z - w * y), 2 * (y * z + w * x), 1 - 2 * (x * x + y * y)),
    ]
    return torch.stack(entries, dim=1).reshape(-1, 3, 3)


def _intersect(
    centres: Tensor, axes: Tensor, scales: Tensor, camera: Camera, near: float
) -> tuple[Tensor, Tensor]:
    """(N, P): each ray's squared distance from each splat in standard deviations, and its depth."""
    rows, columns = torch.meshgrid(
        torch.arange(camera.height), torch.arange(camera.width), indexing="ij"
    )
    pixels = torch.stack([columns, rows], dim=-1).reshape(-1, 2).to(centres)  # (P, 2)
    focal = centres.new_tensor([camera.fx, camera.fy])
    principal = centres.new_tensor([camera.cx, camera.cy])
    rays = torch.nn.functional.pad((pixels - principal) / focal, (0, 1), value=1.0)  # (P, 3)

    normals = axes[:, :, 2]
    facing = normals @ rays.T
    depth = (normals * centres).sum(1, keepdim=True) / facing.where(facing.abs() > 1e-9, 1e-9)
    offsets = depth[..., None] * rays - centres[:, None]  # (N, P, 3)
    on_disc = ((offsets @ axes[:, :, :2]) / scales[:, None]).square().sum(2)

    projected = centres[:, :2] / centres[:, 2:] * focal + principal
    on_screen = FILTER_PRECISION * (pixels - projected[:, None]).square().sum(2)
    use_disc = (on_disc <= on_screen) & (depth > near)
    return on_disc.where(use_disc, on_screen), depth.where(use_disc, centres[:, 2:])


def rasterize_reference(
    splats: Splats, camera: Camera, map_from_camera: Tensor, options: DrawOptions = EXACT
) -> Raster:
    rotation, position = map_from_camera[:3, :3], map_from_camera[:3, 3]
    centres = (splats.means - position) @ rotation
    order = centres[:, 2].argsort(stable=True)
    order = order[centres[order, 2] > options.near]
    centres, axes = centres[order], rotation.T @ rotation_matrices(splats.quats[order])
    squared, depth = _intersect(centres, axes, splats.scales[order], camera, options.near)

    alpha = (splats.opacities[order, None] * torch.exp(-squared / 2)).clamp(max=MAX_ALPHA)
    alpha = alpha.where(alpha >= options.min_alpha, 0.0)
    after = torch.cumprod(1 - alpha, dim=0)
    before = after / (1 - alpha)
    weight = (alpha * before).where(before > options.min_transmittance, 0.0)  # (N, P)

    normals = axes[:, :, 2]
    if options.face_camera:
        normals = normals.where((normals * centres).sum(1, keepdim=True) <= 0, -normals)
    opacity = weight.sum(0)
    mean_depth = (weight * depth).sum(0) / opacity.clamp(min=1e-6)
    size = (camera.height, camera.width)
    return Raster(
        color=(weight.T @ splats.colors[order]).reshape(*size, 3),
        depth=mean_depth.reshape(size),
        normal=(weight.T @ normals).reshape(*size, 3),
        opacity=opacity.reshape(size),
        median_depth=depth.where((before > 0.5) & (after <= 0.5), 0.0).sum(0).reshape(size),
        distortion=(opacity * (weight * (depth - mean_depth).square()).sum(0)).reshape(size),
        contribution=weight.new_zeros(len(splats)).index_add(0, order, weight.detach().sum(1)),
    )


def paint_reference(
    color: Tensor,
    hits: Hits,
    layers: list[Layer],
    vignetting: Sequence[float] = (0, 0, 0),
    finish: Finish = NO_FINISH,
) -> tuple[Tensor, Tensor]:
    """The twin of `Rasterizer.paint`. `cuda_ext/shared/paint.h` explains the numbers."""
    rays, depth, normal = (torch.tensor(image).to(color) for image in vars(hits).values())
    points = rays * depth[..., None]
    total, weights, bare = torch.zeros_like(color), torch.zeros_like(depth), torch.ones_like(depth)
    for layer in layers:
        camera, pose = layer.photo.camera, color.new_tensor(layer.photo_from_view)
        seen = points @ pose[:3, :3].T + pose[:3, 3]
        z = seen[..., 2].clamp(min=1e-3)
        flat = seen[..., :2] / z[..., None]
        pixels = flat * color.new_tensor([camera.fx, camera.fy]) + color.new_tensor(
            [camera.cx, camera.cy]
        )
        grid = (2 * pixels + 1) / color.new_tensor([camera.width, camera.height]) - 1
        texel = _sample(color.new_tensor(layer.photo.rgba), grid, "bilinear")
        measured = _sample(color.new_tensor(layer.photo.depth)[..., None], grid, "nearest")[..., 0]

        sight = torch.nn.functional.normalize(seen @ pose[:3, :3], dim=-1)
        angle = (torch.nn.functional.normalize(points, dim=-1) - sight).norm(dim=-1)
        zoom = seen.norm(dim=-1) / points.norm(dim=-1).clamp(min=1e-6) - 1
        excess = ((z / measured - 1).abs().where(measured > 0, 0.0) - 0.08).clamp(min=0)
        inside = (grid.abs() < 1).all(dim=-1) & (seen[..., 2] > 1e-3)
        cover = inside * texel[..., 3] / 255 * layer.fade * (1 - excess * angle / 0.03).clamp(min=0)
        clipped = (texel[..., :3].amax(dim=-1) - 240).clamp(min=0) / 15
        weight = cover**2 * layer.weight * (1 - excess / 0.08).clamp(min=0.01)
        weight *= (0.2 + (normal * sight).sum(-1).abs()) * (
            1 + clipped * (layer.clipped_weight - 1)
        )
        weight /= 0.01**2 + angle**2 + (0.3 * zoom.where(zoom > 0, zoom / 2)) ** 2

        off_axis = (flat.square().sum(-1) - rays[..., :2].square().sum(-1)).clamp(-1, 1)
        shown = texel[..., :3] / 255 * color.new_tensor(layer.gain) + color.new_tensor(layer.offset)
        total += (
            weight[..., None] * shown * (1 + color.new_tensor(vignetting) * off_axis[..., None])
        )
        weights, bare = weights + weight, bare * (1 - cover)
    cover = (1 - bare) * (depth > 0)
    plain = color * color.new_tensor(finish.splat_gain)
    opacity = (
        torch.zeros_like(cover) if finish.opacity is None else color.new_tensor(finish.opacity)
    )
    painted = plain.lerp(total / weights.clamp(min=1e-20)[..., None], cover[..., None])
    mixed = painted.lerp(plain, finish.splat_share * opacity[..., None] ** 8)
    exposed = finish.gain * mixed + finish.offset
    return exposed.clamp(0, 1) if finish.clip else exposed, opacity + cover * (1 - opacity)


def _sample(image: Tensor, grid: Tensor, mode: str) -> Tensor:
    planes = image.permute(2, 0, 1)[None]
    sampled = torch.nn.functional.grid_sample(
        planes, grid[None], mode, "border", align_corners=False
    )
    return sampled[0].permute(1, 2, 0)


def harmonic_sums(splats: Tensor, coefficients: Tensor, eye: Tensor) -> Tensor:
    """The twin of `Harmonics.sums`, from the associated Legendre polynomials."""
    rays = (splats[:, None, POSITION] - eye) @ rotation_matrices(splats[:, ROTATION])
    x, y, z = torch.nn.functional.normalize(rays[:, 0], dim=1).T
    legendre = {(1, 0): z, (1, 1): -1, (2, 0): 1.5 * z**2 - 0.5, (2, 1): -3 * z, (2, 2): 3}
    legendre |= {
        (3, 0): 2.5 * z**3 - 1.5 * z,
        (3, 1): 1.5 - 7.5 * z**2,
        (3, 2): 15 * z,
        (3, 3): -15,
    }
    basis = []
    for degree in (1, 2, 3):
        for order in range(-degree, degree + 1):
            size = abs(order)
            ratio = math.factorial(degree - size) / math.factorial(degree + size)
            norm = math.sqrt((2 * degree + 1) / (4 * math.pi) * ratio * (2 if order else 1))
            turn = torch.complex(x, y) ** size
            basis.append(norm * legendre[degree, size] * (turn.imag if order < 0 else turn.real))
    return torch.einsum("kn,nkc->nc", torch.stack(basis[: coefficients.shape[1]]), coefficients)
