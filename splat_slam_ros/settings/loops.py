from typing import Literal

from pydantic import Field

from splat_slam_ros.settings.section import Section

BUILT_IN_DESCRIPTOR = "corners"


class LoopSettings(Section):
    """How loops are found and closed."""

    enabled: bool = Field(
        default=True,
        description="Close loops and refine keyframe poses. Recovery from lost tracking stays on.",
    )
    registration: Literal["off", "verify", "search"] = Field(
        default="verify",
        description="Register the splats at both ends of each loop that the images show; `search` "
        "also tries where the images have no features to match.",
    )
    descriptor: str = Field(
        default=BUILT_IN_DESCRIPTOR,
        min_length=1,
        description="Recognises places: `corners`, or the name or folder of a DINOv2 model such as "
        "`facebook/dinov2-small`, which needs torch and transformers.",
    )
