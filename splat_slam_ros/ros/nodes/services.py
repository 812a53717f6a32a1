"""The mapping node's services."""

import logging
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any
from urllib.parse import unquote

from nav_msgs.srv import LoadMap
from rclpy.node import Node
from std_srvs.srv import SetBool, Trigger

from splat_slam_ros.core.errors import InputError
from splat_slam_ros.core.text_files import user_path
from splat_slam_ros.ros.hub import Hub
from splat_slam_ros.ros.live_session import LiveSession
from splat_slam_ros.ros.publishers.splats import SplatPublisher

_LOG = logging.getLogger(__name__)


class Services:
    def __init__(self, node: Node, session: LiveSession, hub: Hub, splats: SplatPublisher) -> None:
        self._session, self._hub, self._splats = session, hub, splats
        triggers: dict[str, Callable[[], str]] = {
            "save": self._save,
            "reset": self._reset,
            "pause": partial(self._set_mode, "Paused.", paused=True),
            "resume": partial(self._set_mode, "Resumed.", paused=False),
            "refine": self._refine,
            "resend": self._resend,
        }
        for name, action in triggers.items():
            node.create_service(Trigger, name, partial(_on_trigger, action))
        node.create_service(SetBool, "localize", self._on_localize)
        node.create_service(LoadMap, "load", self._on_load)

    def _save(self) -> str:
        self._hub.flush()
        self._require_map("save")
        folder = self._session.save()
        self._hub.announce_saved()
        return str(folder)

    def _reset(self) -> str:
        self._session.replace_map(None)
        self._hub.start_over()
        return "The map is empty."

    def _refine(self) -> str:
        self._hub.flush()
        self._require_map("refine")
        if self._session.mode.localize:
            raise InputError("Localising leaves the map as it is; turn localize off to refine.")
        self._session.refine()
        self._hub.announce_poses()
        return self._save()

    def _resend(self) -> str:
        self._splats.resend()
        return "Every block will be sent."

    def _set_mode(self, reply: str, **change: bool) -> str:
        self._hub.exchange(0)
        self._session.set_mode(replace(self._session.mode, **change))
        self._hub.announce_mode()
        self._hub.flush_tracking()
        return reply

    def _require_map(self, verb: str) -> None:
        if not len(self._session.mapper.atlas.poses):
            raise InputError(f"There is no map to {verb} yet; no frame has been tracked.")

    def _on_localize(self, request: Any, response: Any) -> Any:
        reply = "Localising." if request.data else "Mapping."
        action = partial(self._set_mode, reply, localize=request.data)
        return _on_trigger(action, request, response)

    def _on_load(self, request: Any, response: Any) -> Any:
        url = request.map_url
        path = unquote(url.removeprefix("file://")) if url.startswith("file://") else url
        exists = False
        try:
            exists = bool(path) and user_path(path).exists()
            if not exists:
                raise InputError(f"{path!r} does not exist; give a folder that save wrote.")
            self._session.replace_map(path)
        except (InputError, OSError) as error:
            _LOG.warning("%s", error, extra={"passing": True})
            missing, invalid = response.RESULT_MAP_DOES_NOT_EXIST, response.RESULT_INVALID_MAP_DATA
            response.result = invalid if exists else missing
            return response
        self._hub.start_over()
        response.result = response.RESULT_SUCCESS
        return response


def _on_trigger(action: Callable[[], str], request: Any, response: Any) -> Any:
    try:
        response.message, response.success = action(), True
    except InputError as error:
        response.message, response.success = str(error), False
    return response
