"""Renders the splats, and paints the nearest keyframes' photos over them.

Photos are blended anew for each view. One texture for all views would be blurred by gloss and by
small errors of pose. Adding only what the splats lack in each photo is also worse, since their
errors differ from view to view.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import cv2
import numpy as np

from splat_slam_ros.appearance.balance import Samples, balance, reliability, splat_share
from splat_slam_ros.appearance.photos import Photos
from splat_slam_ros.appearance.selection import Choice, choose_photos
from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Array, Pose
from splat_slam_ros.core.camera import Camera
from splat_slam_ros.core.inpainting import continued_depth
from splat_slam_ros.core.messages import Exposure
from splat_slam_ros.core.pinhole import pixel_rays
from splat_slam_ros.map.atlas import Atlas
from splat_slam_ros.render.harmonics import Harmonics, coefficients_of, has_harmonics
from splat_slam_ros.render.layout import COLOR
from splat_slam_ros.render.options import EXACT, QUICK, DrawOptions
from splat_slam_ros.render.photo import Finish, Hits, Layer, Photo
from splat_slam_ros.render.rasterizer import Rendering
from splat_slam_ros.render.renderer import Renderer
from splat_slam_ros.sensors.view import WORKING_PIXELS
from splat_slam_ros.settings.config import Config

_BALANCE_SAMPLES, _SELECTION_STEP = 2500, 3
_UNCLIPPED = 0.95  # the share of a view that is kept below white
_SPLATS_IN_BALANCE = 0.2  # against a photo, since they are blurred


@dataclass(frozen=True, eq=False)
class MapView:
    color: Array  # (H, W, 3) float32 RGB from 0 to 1, over black
    depth: Array  # (H, W) float32 metres along z; 0 where no splat is drawn
    normal: Array  # (H, W, 3) float32, in the camera's frame
    opacity: Array  # (H, W) float32


class Painter:
    """The map may grow and be corrected between two calls."""

    def __init__(
        self, atlas: Atlas, config: Config, renderer: Renderer, far: float = math.inf
    ) -> None:
        self._atlas, self._renderer, self._far = atlas, renderer, far
        self.photos = Photos(atlas, config, renderer, lambda *view: self.draw(*view, options=QUICK))

    def draw(
        self,
        pinhole: Camera,
        map_from_camera: Pose,
        piece: int,
        *,
        detail: bool = False,
        options: DrawOptions = EXACT,
        inferred: bool = True,
    ) -> Rendering:
        """The splats alone."""
        store, submaps = self._atlas.splats, self._atlas.poses.submaps(piece)
        blocks = store.blocks_in_view(pinhole, map_from_camera, self._far, submaps)
        rows = store.rows(store.hold(blocks, map_from_camera[:3, 3]))
        rows = rows if inferred else rows[store.state["inferred"][rows] == 0]
        params, rows = self._seen_from(rows, pinhole, map_from_camera)
        return self._renderer.render(
            params, rows, pinhole, map_from_camera, detail=detail, options=options
        )

    def _seen_from(
        self, rows: Array, pinhole: Camera, map_from_camera: Pose
    ) -> tuple[Array, Array]:
        """A pool and its rows, with whatever depends on the view worked out."""
        store = self._atlas.splats
        if self._atlas.decode and not has_harmonics(store.state):
            splats = self._atlas.decode(rows, pinhole, map_from_camera)
            return splats, np.arange(len(splats), dtype=np.int32)
        if not has_harmonics(store.state):
            return store.params, rows
        splats, coefficients = store.params.take(rows, axis=0), coefficients_of(store.state[rows])
        splats[:, COLOR] = self._harmonics.colors(splats, coefficients, map_from_camera[:3, 3])
        return splats, np.arange(len(rows), dtype=np.int32)

    @cached_property
    def _harmonics(self) -> Harmonics:
        return Harmonics(self._renderer.gpu)

    def render(
        self, pinhole: Camera, map_from_camera: Pose, piece: int, *, coarse: bool = False
    ) -> MapView:
        """`coarse` lets the CPU draw a large view's splats at half size. The photos stay sharp."""
        coarse &= (
            self._renderer.gpu is None and pinhole.width * pinhole.height >= 4 * WORKING_PIXELS
        )
        small = pinhole.resized(*(-(-side // 2) for side in (pinhole.width, pinhole.height)))
        drawn = self.draw(small if coarse else pinhole, map_from_camera, piece, options=QUICK)
        splats = MapView(drawn.color, drawn.depth, drawn.normal, drawn.opacity)
        return self.paint(splats, pixel_rays(pinhole), pinhole.fx, map_from_camera, piece)

    def paint(
        self,
        splats: MapView,
        rays: Array,
        focal: float,
        map_from_camera: Pose,
        piece: int,
        exposure: Exposure | None = None,
    ) -> MapView:
        """`rays` (H, W, 3) are those of the pixels, so any lens will do. `splats` may be smaller.

        Without an exposure it has the map's colours, dimmed where much of it would be white.
        """
        poses = self._atlas.poses
        depth = continued_depth(splats.depth, splats.opacity > 0.5)
        hits = Hits(rays, _enlarged(depth, rays), _enlarged(splats.normal, rays, cv2.INTER_NEAREST))
        splats = MapView(
            _enlarged(splats.color, rays),
            _enlarged(splats.depth, rays, cv2.INTER_NEAREST),
            hits.normal,
            _enlarged(splats.opacity, rays),
        )
        step = max(1, round(math.sqrt(hits.depth.size / _BALANCE_SAMPLES)))
        sampled = np.s_[step // 2 :: step, step // 2 :: step]
        samples = Hits(*(np.ascontiguousarray(image[sampled]) for image in vars(hits).values()))
        points = (samples.rays * samples.depth[..., None])[::_SELECTION_STEP, ::_SELECTION_STEP]

        keyframes = self.photos.usable(piece)
        choices = choose_photos(
            poses, keyframes, self.photos.pinhole, map_from_camera, points[points[..., 2] > 0]
        )
        photos = [(each, self.photos.for_view(each.keyframe, focal)) for each in choices]
        layers = [self._layer(each, photo, map_from_camera) for each, photo in photos if photo]
        shares = [each.share * each.fade for each, photo in photos if photo]
        shown = self._samples(layers, samples, splats.color[sampled], splats.opacity[sampled])
        gains, vignetting = balance(shown, np.array([max(1 - sum(shares), 0) ** 4, *shares]))
        layers = list(map(_brightened, layers, gains[1:]))
        finish = Finish(tuple(gains[0].tolist()))

        preview = self._renderer.paint(splats.color[sampled], samples, layers, finish=finish)[0]
        exposure = exposure or Exposure(1 / max(float(np.quantile(preview, _UNCLIPPED)), 1))
        kept = splat_share(shown, gains, shares, _planar(preview))
        layers = [_with_clipping(layer, exposure) for layer in layers]
        finish = Finish(
            finish.splat_gain, splats.opacity, kept, exposure.gain, exposure.offset, clip=True
        )
        color, opacity = self._renderer.paint(
            splats.color, hits, layers, vignetting.tolist(), finish
        )
        return replace(splats, color=color, opacity=opacity)

    def _layer(self, choice: Choice, photo: Photo, map_from_camera: Pose) -> Layer:
        """In the map's colours."""
        own = self._atlas.exposures[choice.keyframe]
        return Layer(
            photo,
            se3.inverse(self._atlas.poses[choice.keyframe]) @ map_from_camera,
            (1 / own.gain,) * 3,
            (-own.offset / own.gain,) * 3,
            choice.sharpness,
            fade=choice.fade,
        )

    def _samples(self, layers: list[Layer], samples: Hits, color: Array, opacity: Array) -> Samples:
        """Of the splats, and then of each layer."""
        points, black = _planar(samples.rays) * samples.depth.ravel(), np.zeros_like(color)
        colors, off_axis = [_planar(color)], [np.zeros_like(points[0])]
        lit = np.clip(4 * colors[0].mean(axis=0), 0, 1)
        weights, own_off_axis = [_SPLATS_IN_BALANCE * opacity.ravel() ** 8 * lit], _off_axis(points)
        for layer in layers:
            plain = Layer(layer.photo, layer.photo_from_view, fade=layer.fade)
            shown, cover = self._renderer.paint(black, samples, [plain])
            shown = _planar(shown) / np.maximum(cover.ravel(), 1e-6)
            gain, offset = np.array([layer.gain, layer.offset], np.float32)[..., None]
            colors.append(shown * gain + offset)
            weights.append(cover.ravel() * reliability(shown))
            pose = layer.photo_from_view.astype(np.float32)
            off_axis.append(_off_axis(pose[:3, :3] @ points + pose[:3, 3:]) - own_off_axis)
        return Samples(np.stack(colors, axis=1), np.array(weights), np.clip(off_axis, -1, 1))


def _planar(image: Array) -> Array:
    """(3, N), on which NumPy is much faster than on (N, 3)."""
    return np.ascontiguousarray(image.reshape(-1, 3).T)


def _off_axis(points: Array) -> Array:
    return np.asarray((points[0] ** 2 + points[1] ** 2) / np.maximum(points[2], 1e-3) ** 2)


def _enlarged(image: Array, rays: Array, interpolation: int = cv2.INTER_LINEAR) -> Array:
    if image.shape[:2] == rays.shape[:2]:
        return image
    return cv2.resize(image, rays.shape[1::-1], interpolation=interpolation)


def _brightened(layer: Layer, factors: Array) -> Layer:
    gain, offset = factors * layer.gain, factors * layer.offset
    return replace(layer, gain=tuple(gain.tolist()), offset=tuple(offset.tolist()))


def _with_clipping(layer: Layer, exposure: Exposure) -> Layer:
    """A clipped pixel is only known to be at least so bright, which is enough if that is white."""
    white = exposure.gain * min(np.add(layer.gain, layer.offset)) + exposure.offset
    return replace(layer, clipped_weight=min(max(white, 0.5), 1.0) ** 8)
