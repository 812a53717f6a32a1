from typing import Literal

from pydantic import Field

from splat_slam_ros.settings.section import Section


class MappingSettings(Section):
    """How the splats are made and optimised."""

    steps_per_frame: float = Field(
        default=0.3,
        ge=0,
        description="Optimisation steps for each frame of an offline run; ten times that on a GPU.",
    )
    pixels: int = Field(
        default=0,
        ge=0,
        description="Keyframes are mapped with at most this many pixels. 0 follows the back end: "
        "76800 (320×240) on the CPU, and the camera's own on a GPU.",
    )
    views: Literal["active", "overlap"] = Field(
        default="active",
        description="Train on all active keyframes, or on the eight that overlap the current most.",
    )
    newest_share: float = Field(
        default=0.0, ge=0, le=1, description="The share of steps kept for the newest keyframe."
    )
    inactive_share: float = Field(
        default=0.0, ge=0, le=1, description="The share of steps kept for inactive keyframes."
    )
    seeding: Literal["voxels", "silhouette"] = Field(
        default="voxels",
        description="Besides gaps, seed what stands in front: in empty voxels, or by SplaTAM's "
        "rule of 50 median depth errors.",
    )
    isotropic: bool = Field(default=False, description="Keep every splat round.")
    isotropy_weight: float = Field(
        default=0.0, ge=0, description="The pull of a splat towards a round shape."
    )
    normal_weight: float = Field(
        default=0.0, ge=0, description="How much the depth image's normals count."
    )
    distortion_weight: float = Field(
        default=0.0, ge=0, description="The pull of the splats along a ray towards one depth."
    )
    harmonics: int = Field(
        default=0,
        ge=0,
        le=3,
        description="The degree of the spherical harmonics that `refine` fits, for gloss.",
    )
    structure: Literal["none", "planes", "manhattan"] = Field(
        default="none",
        description="Project splats onto the planes that they lie on; `manhattan` also snaps "
        "planes to the room's axes, where it has any.",
    )
