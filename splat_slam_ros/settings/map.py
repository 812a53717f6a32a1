from typing import Literal

from pydantic import Field

from splat_slam_ros.settings.section import Section


class MapSettings(Section):
    """How the map is stored."""

    representation: Literal["splats", "anchors"] = Field(
        default="splats",
        description="Optimise splats directly, or voxel anchors that small networks decode into "
        "splats, which needs torch.",
    )
    block_size: float = Field(default=1.0, gt=0, description="The side of a block, in metres.")
    memory_mb: int = Field(
        default=2000,
        ge=10,
        description="Memory for the map. Beyond it, distant splats and old images go to disk.",
    )
    take_up_changes: bool = Field(
        default=False,
        description="While the nodes localise, put lasting changes into the splats and the grid.",
    )
    lasting_seconds: float = Field(
        default=30.0, ge=0, description="A change is taken up once it has been seen for this long."
    )
