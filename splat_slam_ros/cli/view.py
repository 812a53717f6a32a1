"""`splat-slam view`"""

import threading
from contextlib import closing, suppress
from typing import TYPE_CHECKING

from splat_slam_ros.cli.options import MapArgument, PortOption
from splat_slam_ros.core.errors import InputError

if TYPE_CHECKING:
    from splat_slam_ros.io.viewer import Viewer


def command(directory: MapArgument, port: PortOption = 8080) -> None:
    """Fly through a map in a browser."""
    from splat_slam_ros.io.viewer import Viewer
    from splat_slam_ros.map.session.storage import load_session

    session = load_session(directory)
    if not session.atlas.splat_count:
        raise InputError(f"{directory} has no splats; map a recording in which frames are tracked.")
    with closing(Viewer(port, session.config)) as viewer:
        viewer.open(session.atlas)
        serve(viewer)


def serve(viewer: "Viewer") -> None:
    with suppress(KeyboardInterrupt):
        print(f"Open {viewer.url} in a browser. Ctrl-C ends the viewer.", flush=True)
        threading.Event().wait()
