"""A built scene, lit and ready to be looked at."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Array, Pose
from splat_slam_ros.core.camera import Camera
from splat_slam_ros.synth import lighting, shading, textures, visibility
from splat_slam_ros.synth.shapes import Builder, Solid, face_axes, face_normals
from splat_slam_ros.synth.tracer import Tracer

_FAR = 1000.0


@dataclass(frozen=True, eq=False)
class Mover:
    """A thing that casts no shadow and is not part of the mesh."""

    shape: Builder
    pose_at: Callable[[float], Pose | None]  # seconds to world_from_shape; None while it is away


@dataclass(frozen=True, eq=False)
class View:
    color: Array  # (H, W, 3) uint8 RGB
    depth: Array  # (H, W) float32 metres, 0 in the sky
    plane_distance: Array  # (H, W) float32, from the camera to the plane of the face seen


class World:
    def __init__(
        self,
        builder: Builder,
        seed: int,
        atmosphere: lighting.Atmosphere,
        movers: Sequence[Mover] = (),
    ) -> None:
        groups = [builder.solids, *(mover.shape.solids for mover in movers)]
        solids = [solid for group in groups for solid in group]
        ends = np.cumsum([sum(len(solid.corners) for solid in group) for group in groups])
        self._movers = list(zip(movers, map(slice, ends[:-1], ends[1:]), strict=True))
        self._all_corners = np.concatenate([solid.corners for solid in solids])
        self.corners = self._all_corners[: ends[0]]  # (F, 4, 3), of all that stands still
        self._normals = face_normals(self.corners)
        self._offsets = np.einsum("fi,fi->f", self._normals, self.corners[:, 0])
        self._centres = self.corners.mean(axis=1)
        self._radii = np.linalg.norm(self.corners - self._centres[:, None], axis=2).max(axis=1)
        self.tracer = Tracer(self.corners)
        self._surfaces = self._paint(solids, builder, seed, atmosphere)

    def view(self, camera: Camera, world_from_camera: Pose, seconds: float = 0.0) -> View:
        camera_from_world = se3.inverse(world_from_camera)
        faces = [self._facing(camera, world_from_camera)]
        corners = [se3.transform_points(camera_from_world, self.corners[faces[0]])]
        for mover, own in self._movers:
            if (pose := mover.pose_at(seconds)) is not None:
                moved = se3.transform_points(camera_from_world @ pose, self._all_corners[own])
                facing = np.einsum("fi,fi->f", face_normals(moved), moved[:, 0]) < -1e-4
                faces.append(own.start + np.flatnonzero(facing))
                corners.append(moved[facing])
        hits = visibility.cast(camera, np.concatenate(corners), np.concatenate(faces))
        if not len(hits.faces):
            nothing = np.zeros_like(hits.inverse_depth)
            return View(np.zeros((*nothing.shape, 3), np.uint8), nothing, nothing)
        runs = shading.Runs(hits.slot)
        depth = 1 / np.maximum(hits.inverse_depth, np.float32(1 / _FAR))
        color = shading.shade(hits, runs, depth, self._surfaces, camera.fx)
        depth[hits.slot < 0] = 0
        return View(color, depth, runs.constant(hits.distances))

    def _facing(self, camera: Camera, world_from_camera: Pose) -> Array:
        """The faces turned to the camera whose bounding spheres reach into its view."""
        position = world_from_camera[:3, 3]
        borders = np.array([[1, 0, 1], [-1, 0, camera.width], [0, 1, 1], [0, -1, camera.height]])
        inward = borders @ camera.matrix @ world_from_camera[:3, :3].T
        inward /= np.linalg.norm(inward, axis=1, keepdims=True)
        inside = (inward @ self._centres.T - (inward @ position)[:, None]).min(axis=0)
        facing = self._normals @ position - self._offsets > 1e-4
        return np.flatnonzero(facing & (inside > -self._radii))

    def _paint(
        self, solids: list[Solid], builder: Builder, seed: int, atmosphere: lighting.Atmosphere
    ) -> shading.Surfaces:
        owner = np.repeat(np.arange(len(solids)), [len(solid.corners) for solid in solids])
        paints = [solid.paint for solid in solids]
        normals = np.concatenate([solid.normals for solid in solids])
        tints = np.array([paint.tint for paint in paints])[owner]
        fixed = np.array([1.05 if paint.glows else np.nan for paint in paints])[owner]
        moving = slice(len(self.corners), None)
        fixed[moving] = 0.8 + normals[moving, 0] @ (0.1, -0.08, 0.15)
        light, places = lighting.bake(
            self._all_corners, normals, tints, fixed, self.tracer, builder.lamps, atmosphere
        )
        keys = sorted({(paint.texture, paint.variant) for paint in paints})
        rows = np.array([keys.index((paint.texture, paint.variant)) for paint in paints])[owner]
        repeats, repeats_per_metre = _texture_coordinates(solids, owner)
        return shading.Surfaces(
            shading.mip_atlas([textures.draw(name, variant, seed) for name, variant in keys]),
            light,
            rows,
            repeats_per_metre * textures.SIDE,
            np.concatenate([repeats, places], axis=2)[:, [0, 1, 3]].transpose(0, 2, 1),
        )


def _texture_coordinates(solids: list[Solid], owner: Array) -> tuple[Array, Array]:
    """Each corner's place in its texture (F, 4, 2), and each face's repeats a metre."""
    local = np.concatenate([solid.local for solid in solids])
    flat = local @ face_axes(local).transpose(0, 2, 1)
    cropped = np.array([solid.paint.crop is not None for solid in solids])[owner, None]
    crop = np.array([solid.paint.crop or (0, 0, 1, 1) for solid in solids])[owner]
    metres = np.array([solid.paint.metres for solid in solids])[owner, None]
    scale = np.where(cropped, (crop[:, 2:] - crop[:, :2]) / np.ptp(flat, axis=1), 1 / metres)
    offset = np.where(cropped, crop[:, :2] - scale * flat.min(axis=1), 0.0)
    return flat * scale[:, None] + offset[:, None], np.sqrt(scale.prod(axis=1))
