"""What the mapper learns: the splats themselves, or anchors that decode into them."""

from importlib.util import find_spec
from typing import Protocol

from splat_slam_ros.core.arrays import Array
from splat_slam_ros.core.errors import InputError
from splat_slam_ros.map.atlas import Atlas
from splat_slam_ros.mapping.active_map import ActiveMap
from splat_slam_ros.mapping.anchors.saved import DECODER
from splat_slam_ros.mapping.plain_splats import PlainSplats
from splat_slam_ros.render.options import LossWeights
from splat_slam_ros.render.rasterizer import Rendering, StepResult, Target
from splat_slam_ros.render.renderer import Renderer
from splat_slam_ros.sensors.view import View
from splat_slam_ros.settings.config import Config


class Representation(Protocol):
    """Everything else reads the atlas's splats, whichever kind keeps them."""

    def bake(self) -> None:
        """Brings the atlas's splats up to date with what has been learned."""

    def fuse_depth(self, keyframe: int) -> Array:
        """Takes a new keyframe's word on where the splats are. Returns the rows that must go."""

    def note_seen(self, rows: Array, keyframe: int) -> None:
        """These splats show in a new keyframe."""

    def add(self, seeds: Array, keyframe: int) -> None:
        """Takes a new keyframe's seeds, which are in the map's frame."""

    def infer(self, keyframe: int, view: View, rows: Array, drawn: Rendering) -> None:
        """Adds what a new keyframe shows without depth."""

    def trainable(self, keyframe: int, view: View) -> Array:
        """(H, W) bool: the pixels that the map is meant to explain."""

    def step(
        self, keyframe: int, rows: Array, target: Target, weights: LossWeights, pace: float
    ) -> StepResult:
        """`rows` are in view. `pace` scales the learning rates."""

    def prune(
        self, keyframe: int, rows: Array, contribution: Array, target: Target, *, thin: bool
    ) -> None:
        """After a step on these rows, which are void afterwards. `thin` also takes the needless."""

    def merge_loop(self, keyframes: list[int], active_before: Array) -> None:
        """After a loop, leaves one copy of what these keyframes show."""


def load_representation(active_map: ActiveMap, config: Config) -> Representation:
    """Imports torch only for a map that needs it."""
    if config.map.representation == "splats":
        return PlainSplats(active_map, config.mapping)
    if find_spec("torch") is None:
        raise InputError("map.representation=anchors needs PyTorch; run `pip install torch`.")
    from splat_slam_ros.mapping.anchors.anchor_map import AnchorMap

    return AnchorMap(active_map, config.map.memory_mb)


def decode_saved_anchors(atlas: Atlas, config: Config, renderer: Renderer) -> None:
    """Has a map's anchors drawn as decoded for each view. Without torch, its baked splats are."""
    if atlas.decode is None and DECODER in atlas.extras and find_spec("torch"):
        from splat_slam_ros.mapping.anchors.drawing import open_anchors

        open_anchors(atlas, renderer, config.map.memory_mb)
