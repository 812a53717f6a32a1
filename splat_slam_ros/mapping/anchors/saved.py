"""Where anchors lie among a session's extras. This needs no torch."""

from splat_slam_ros.map.extras import Extras

_PREFIX = "anchors/"
DECODER = _PREFIX + "decoder"


def anchors_name(keyframe: int) -> str:
    return f"{_PREFIX}{keyframe}"


def saved_keyframes(extras: Extras) -> list[int]:
    names = (name.removeprefix(_PREFIX) for name in extras if name.startswith(_PREFIX))
    return sorted(int(name) for name in names if name.isdecimal())


def forget_anchors(extras: Extras) -> None:
    """Leaves the baked splats as a plain map, for when they are about to be changed directly."""
    for name in [name for name in extras if name.startswith(_PREFIX)]:
        del extras[name]
