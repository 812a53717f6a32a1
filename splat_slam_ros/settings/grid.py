from pydantic import Field, model_validator

from splat_slam_ros.settings.section import Section


class GridSettings(Section):
    """What counts as an obstacle, in the occupancy grid and in `obstacles`."""

    resolution: float = Field(default=0.05, ge=0.01, description="The side of a cell, in metres.")
    min_height: float = Field(
        default=0.06, gt=0, description="Lower things can be driven over; metres above the ground."
    )
    max_height: float = Field(
        default=1.5, gt=0, description="Higher things can be driven under; metres above the ground."
    )
    max_slope_degrees: float = Field(
        default=15.0, ge=1, le=45, description="Steeper ground is an obstacle."
    )
    robot_radius: float = Field(
        default=0.2,
        ge=0,
        le=2,
        description="Ground this near to where the base has stood is free, in metres.",
    )

    @model_validator(mode="after")
    def _band_is_not_empty(self) -> "GridSettings":
        if self.min_height >= self.max_height:
            raise ValueError("grid.min_height must be less than grid.max_height")
        return self
