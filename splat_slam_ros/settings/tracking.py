from typing import Literal

from pydantic import Field

from splat_slam_ros.settings.section import Section


class TrackingSettings(Section):
    """How each frame's pose is found."""

    method: Literal["gauss_newton", "gradient"] = Field(
        default="gauss_newton",
        description="Align to one render by Gauss-Newton, or descend through the rasterizer "
        "as 2DGS-SLAM does, which is many times slower.",
    )
    gradient_steps: int = Field(
        default=20, ge=1, description="The most steps for a frame, with the method `gradient`."
    )
    depth_weight: float = Field(
        default=0.25, ge=0, description="How much depth counts in an alignment, against colour."
    )
    silhouette: float = Field(
        default=0.8, gt=0, lt=1, description="Align only where the map is at least this opaque."
    )
    normal_weight: float = Field(
        default=0.0, ge=0, description="How much normals count, with the method `gradient`."
    )
    inlier_mask: bool = Field(
        default=True,
        description="With the method `gradient`, leave out depth errors above 50 times the median.",
    )
    icp_restart: bool = Field(
        default=False, description="When an alignment goes badly, start it again from ICP."
    )
    planar: bool = Field(default=False, description="The base moves in a plane.")
