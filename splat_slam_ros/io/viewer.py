"""Shows a map in a browser. It draws the splats while flying, and gets a painted view at rest."""

import contextlib
import io
import threading
from dataclasses import dataclass

import numpy as np

from splat_slam_ros.core import se3
from splat_slam_ros.core.arrays import Array
from splat_slam_ros.io.export.splat_files import THICKNESS, opacities, splat_sample
from splat_slam_ros.io.viewer_stills import Snapshot, Stills
from splat_slam_ros.map.atlas import Atlas
from splat_slam_ros.map.trajectories import loop_edges, main_keyframes, main_trajectory
from splat_slam_ros.render.layout import COLOR, LOG_SCALE, POSITION, ROTATION
from splat_slam_ros.settings.config import Config

_MOST_SPLATS = 2_000_000
_SECONDS_BETWEEN_UPDATES = 2.0


@dataclass(frozen=True, eq=False)
class ViewerScene:
    """A copy of what the viewer shows."""

    splats: Array  # (N, PARAMETERS)
    route: Array  # (F, 3)
    loops: Array  # (L, 2, 3)
    keyframes: Array  # (K, 4, 4)

    @classmethod
    def of(cls, atlas: Atlas) -> "ViewerScene":
        ends = [keyframe for edge in loop_edges(atlas) for keyframe in edge]
        return cls(
            splat_sample(atlas, _MOST_SPLATS),
            main_trajectory(atlas).poses[:, :3, 3],
            atlas.poses.stack(ends)[:, :3, 3].reshape(-1, 2, 3),
            atlas.poses.stack(main_keyframes(atlas)),
        )


def covariances(splats: Array) -> Array:
    """(N, 3, 3), of each splat as a thin 3D Gaussian."""
    scales = np.column_stack([np.exp(splats[:, LOG_SCALE]), np.full(len(splats), THICKNESS)])
    axes = se3.rotation_from_quaternion(splats[:, ROTATION]) * scales[:, None].astype(np.float32)
    return axes @ axes.transpose(0, 2, 1)


class Viewer:
    """Serves on loopback, at `port` or the next free one, until `close`."""

    def __init__(self, port: int, config: Config | None = None) -> None:
        import viser

        with contextlib.redirect_stdout(io.StringIO()):  # its banner
            self._server = viser.ViserServer("127.0.0.1", port, "splat-slam", verbose=False)
        self.url = f"http://127.0.0.1:{self._server.get_port()}"
        self._keyframes: Array = np.zeros((0, 4, 4))
        self._closed = threading.Event()
        self._follower: threading.Thread | None = None
        gui, scene = self._server.gui, self._server.scene
        # Sharing would open a tunnel to a public server.
        gui.configure_theme(dark_mode=True, show_logo=False, show_share_button=False)
        scene.set_up_direction("+z")
        self._status = gui.add_markdown("Waiting for the first keyframe.")
        self._slider = gui.add_slider("Keyframe", min=0, max=1, step=1, initial_value=0)
        self._slider.on_update(lambda event: self._fly_to(self._slider.value))
        lines = scene.add_frame("/lines", show_axes=False)
        switch = gui.add_checkbox("Path, loops", initial_value=True)
        switch.on_update(lambda event: setattr(lines, "visible", switch.value))
        photos = gui.add_checkbox("Photos at rest", initial_value=True)
        self._stills = Stills(self._server, config or Config(), lambda: photos.value)
        gui.add_markdown("Drag to turn, scroll to zoom; W A S D and Q E to fly.")

    def show(self, shown: ViewerScene) -> None:
        splats, scene = shown.splats, self._server.scene
        if not len(splats) or not len(shown.keyframes):
            return
        # The whole map moves when the floor is found, and the view must go with it.
        in_place = len(self._keyframes) and np.allclose(
            self._keyframes[0], shown.keyframes[0], atol=0.05
        )
        self._keyframes = shown.keyframes
        scene.add_gaussian_splats(
            "/splats",
            centers=splats[:, POSITION],
            covariances=covariances(splats),
            rgbs=np.clip(splats[:, COLOR], 0, 1),
            opacities=opacities(splats)[:, None],
        )
        steps = np.stack([shown.route[:-1], shown.route[1:]], axis=1)
        for name, segments, color in (
            ("path", steps, (63, 208, 255)),
            ("loops", shown.loops, (255, 157, 46)),
        ):
            scene.add_line_segments(
                f"/lines/{name}", segments, color, thickness=2.5, thickness_units="screen"
            )
        self._slider.max = max(1, len(shown.keyframes) - 1)
        self._status.content = (
            f"{len(splats):,} splats, {len(shown.keyframes):,} keyframes, "
            f"{len(shown.loops):,} loop edges"
        )
        if not in_place:
            self._fly_to(0, behind=0.5)

    def open(self, atlas: Atlas) -> None:
        """Shows a map that no longer changes."""
        self.show(ViewerScene.of(atlas))
        self._stills.start(lambda look: look(atlas))

    def follow(self, snapshot: Snapshot) -> None:
        """Shows a growing map every few seconds, while a browser is open."""

        def refresh() -> None:
            while not self._closed.wait(_SECONDS_BETWEEN_UPDATES):
                if self._server.get_clients():
                    self.show(snapshot(ViewerScene.of))

        self._follower = threading.Thread(target=refresh, name="viewer", daemon=True)
        self._follower.start()
        self._stills.start(snapshot)

    def stop_following(self) -> None:
        self._closed.set()
        self._stills.stop()
        if self._follower:
            self._follower.join()

    def close(self) -> None:
        self.stop_following()
        with contextlib.redirect_stdout(io.StringIO()):
            self._server.stop()

    def _fly_to(self, index: int, behind: float = 0.0) -> None:
        if index >= len(self._keyframes):
            return
        position, forward = self._keyframes[index, :3, 3], self._keyframes[index, :3, 2]
        clients = self._server.get_clients().values()
        for camera in (self._server.initial_camera, *(client.camera for client in clients)):
            camera.position, camera.look_at = position - behind * forward, position + 1.5 * forward
