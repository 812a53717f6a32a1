"""The life of a node's process: signals, logging, and the line to `splat-slam up`."""

import gc
import importlib
import logging
import os
import signal
import socket
import sys
import threading
from contextlib import suppress
from typing import Protocol

from splat_slam_ros.core.errors import InputError
from splat_slam_ros.core.process_tuning import tune_process
from splat_slam_ros.ros.bringup import NAMESPACE
from splat_slam_ros.ros.environment import require_ros, ros_node

# Names a socket on which a node says READY or what is wrong, and which closes with its owner.
SUPERVISOR_VARIABLE = "SPLAT_SLAM_SUPERVISOR"
READY = b"\n"


class Shell(Protocol):
    @property
    def ready(self) -> bool:
        """Whether input would be used from now on."""

    def spin_once(self) -> None:
        """Returns within a fraction of a second, unless a service is at work."""

    def close(self) -> None:
        """Hands over or saves what is left."""


class _RosHandler(logging.Handler):
    """Passes by rclpy's logger, whose search for its caller takes as long as many frames."""

    def __init__(self, name: str) -> None:
        from rclpy.impl.implementation_singleton import rclpy_implementation

        super().__init__(logging.INFO)
        self._name, self._log = name, rclpy_implementation.rclpy_logging_rcutils_log

    def emit(self, record: logging.LogRecord) -> None:
        place = (record.funcName, record.pathname, record.lineno)
        text = record.getMessage().encode(errors="replace").decode()
        # The two number their levels alike.
        self._log(record.levelno, self._name, text, *place)


def run_node(name: str) -> None:
    """Runs until SIGINT or SIGTERM. Exits with 2 on bad input, which a restart would not cure."""
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda *_: stop.set())
    supervisor = _supervisor(stop)
    tune_process()
    try:
        require_ros()
        module = importlib.import_module(f"splat_slam_ros.ros.nodes.{name}")
        with ros_node(name, NAMESPACE, sys.argv) as node:
            package_log = logging.getLogger("splat_slam_ros")
            package_log.setLevel(logging.INFO)
            package_log.addHandler(_RosHandler(node.get_logger().name))
            _serve(module.NodeShell(node), stop, supervisor)
    except InputError as error:
        if not _tell(supervisor, str(error).encode(errors="replace")):
            print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)


def _serve(shell: Shell, stop: threading.Event, supervisor: socket.socket | None) -> None:
    gc.freeze()  # or each full collection would walk all that was imported, for several frames
    while not stop.is_set() and not shell.ready:
        shell.spin_once()
    _tell(supervisor, READY)
    while not stop.is_set():
        shell.spin_once()
    shell.close()


def _supervisor(stop: threading.Event) -> socket.socket | None:
    descriptor = os.environ.pop(SUPERVISOR_VARIABLE, None)
    if descriptor is None:
        return None
    line = socket.socket(fileno=int(descriptor))

    def stop_when_closed() -> None:
        with suppress(OSError):
            line.recv(1)
        stop.set()

    threading.Thread(target=stop_when_closed, daemon=True).start()
    return line


def _tell(supervisor: socket.socket | None, message: bytes) -> bool:
    if supervisor is not None:
        with suppress(OSError):
            supervisor.sendall(message)
            return True
    return False
