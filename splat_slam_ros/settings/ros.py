from typing import Literal

from pydantic import Field

from splat_slam_ros.settings.section import Section


class RosSettings(Section):
    """What the nodes subscribe to, and how often they publish and save."""

    transport: Literal["auto", "raw", "compressed"] = Field(
        default="auto",
        description="Which image topics to read. auto takes the raw ones where they are published.",
    )
    extra_cameras: str = Field(
        default="",
        pattern=r"^\s*([A-Za-z]\w*\s*(,\s*[A-Za-z]\w*\s*)*)?$",
        description="More RGB-D cameras, such as left,rear. Each has its topics under its name.",
    )
    max_stamp_gap: float = Field(
        default=0.02,
        ge=0,
        description="Colour and depth pair up when their stamps are this close, in seconds.",
    )
    map_period: float = Field(
        default=1.0,
        gt=0,
        description="The least time between messages on cloud, splats and grid, in seconds.",
    )
    cloud_points: int = Field(
        default=200_000, gt=0, description="The most points in cloud; a larger map is thinned."
    )
    render_period: float = Field(
        default=0.2, gt=0, description="The least time between rendered images, in seconds."
    )
    autosave_period: float = Field(
        default=30.0, ge=0, description="Seconds between saves of the session; 0 turns them off."
    )
    refine_seconds: float = Field(
        default=10.0, gt=0, description="How long the refine service polishes the map."
    )
    remote_map_rate: float = Field(
        default=4.0,
        gt=0,
        description="The bandwidth for map updates to a tracking node on another host, in Mbit/s.",
    )

    @property
    def camera_prefixes(self) -> list[str]:
        """What each camera's topics begin with."""
        names = dict.fromkeys(self.extra_cameras.replace(",", " ").split())
        return ["", *(f"{name}/" for name in names)]
