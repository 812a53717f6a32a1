"""The occupancy grid as the pair of files that Nav2's map_server reads."""

from pathlib import Path

import numpy as np
import yaml

from splat_slam_ros.core.atomic import replacing
from splat_slam_ros.navigation.grid import FREE, OCCUPIED, Grid

_OCCUPIED_GREY, _UNKNOWN_GREY, _FREE_GREY = 0, 205, 254


def write_map_server(grid: Grid, path: Path) -> None:
    """Writes the YAML file, and the image beside it with the extension .pgm."""
    image_path = path.with_suffix(".pgm")
    image = np.full(grid.cells.shape, _UNKNOWN_GREY, np.uint8)
    image[grid.cells == FREE] = _FREE_GREY
    image[grid.cells == OCCUPIED] = _OCCUPIED_GREY
    height, width = grid.cells.shape
    description = {
        "image": image_path.name,
        "mode": "trinary",
        "resolution": grid.resolution,
        "origin": [*grid.origin, 0.0],
        "negate": 0,
        "occupied_thresh": 0.65,
        # Unknown cells are 50/255 = 0.19608 dark, so a higher value would read them as free.
        "free_thresh": 0.196,
    }
    with replacing(path) as draft, replacing(image_path) as image_draft:
        # An image's first row is its top, which is the grid's last.
        image_draft.write_bytes(b"P5\n%d %d\n255\n" % (width, height) + image[::-1].tobytes())
        draft.write_text(yaml.safe_dump(description, sort_keys=False, default_flow_style=None))
