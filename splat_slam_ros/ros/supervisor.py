"""Starts the nodes as processes, restarts one that dies, and stops them all."""

import json
import logging
import os
import select
import signal
import socket
import subprocess
import sys
import time
from dataclasses import dataclass

from splat_slam_ros.core.errors import InputError
from splat_slam_ros.ros.bringup import RESTART_DELAY, STOP_TIMEOUT, Bringup
from splat_slam_ros.ros.process import READY, SUPERVISOR_VARIABLE
from splat_slam_ros.settings.config import Config
from splat_slam_ros.settings.listing import list_settings

_LOG = logging.getLogger(__name__)
_MOST_FAILED_STARTS = 3
_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)


@dataclass
class _Child:
    process: subprocess.Popen[bytes]
    line: socket.socket
    failed_starts: int
    said: bytes = b""
    restart_at: float | None = None  # set once it has died

    @property
    def ready(self) -> bool:
        return self.said.startswith(READY) and self.restart_at is None

    def listen(self) -> bool:
        """False once the node has ended."""
        try:
            data = self.line.recv(65536)
        except ConnectionError:
            data = b""
        self.said += data
        return bool(data)

    def raise_bad_input(self) -> None:
        if self.process.returncode == 2 and self.said.strip():
            raise InputError(self.said.decode(errors="replace").strip())


class Supervisor:
    """A context manager. The nodes also save and stop by themselves if this process is killed."""

    def __init__(self, bringup: Bringup, log_level: str = "info") -> None:
        self._arguments = [*bringup.ros_arguments(), "--log-level", log_level]
        for name, value in bringup.parameters().items():
            self._arguments += ["-p", f"{name}:={_yaml(value)}"]
        self._names = bringup.nodes
        self._children: dict[str, _Child] = {}
        self.asked_to_stop = False

    def __enter__(self) -> "Supervisor":
        self._handlers = {each: signal.signal(each, self._on_signal) for each in _STOP_SIGNALS}
        for name in self._names:
            self._start(name, 0)
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        try:
            self._stop()
        finally:
            for number, handler in self._handlers.items():
                signal.signal(number, handler)
        if kind is None:
            for child in self._children.values():
                child.raise_bad_input()

    def await_ready(self) -> bool:
        """False if asked to stop first."""
        while self.watch(0.05):
            if all(child.ready for child in self._children.values()):
                return True
        return False

    def watch(self, timeout: float = 0.0) -> bool:
        """Waits for news. False once asked to stop; raises InputError if a node cannot run."""
        running = {c.line: name for name, c in self._children.items() if c.restart_at is None}
        for line in select.select(list(running), [], [], timeout)[0]:
            if not self._children[running[line]].listen():
                self._bury(running[line])
        if self.asked_to_stop:
            return False
        for name, child in list(self._children.items()):
            if child.restart_at is not None and time.monotonic() >= child.restart_at:
                code = child.process.returncode
                _LOG.warning("The %s node ended with code %d and is restarted.", name, code)
                self._start(name, child.failed_starts)
        return True

    def _on_signal(self, number: int, frame: object) -> None:
        """Even a second Ctrl-C does not abandon the save."""
        self.asked_to_stop = True

    def _start(self, name: str, failed_starts: int) -> None:
        ours, theirs = socket.socketpair()
        with theirs:
            process = subprocess.Popen(
                [sys.executable, "-m", f"splat_slam_ros.ros.{name}_node", *self._arguments],
                env=os.environ | {SUPERVISOR_VARIABLE: str(theirs.fileno())},
                stdin=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
            )
        self._children[name] = _Child(process, ours, failed_starts)

    def _bury(self, name: str) -> None:
        child = self._children[name]
        child.process.wait()
        child.line.close()
        child.failed_starts = 0 if child.ready else child.failed_starts + 1
        child.restart_at = time.monotonic() + RESTART_DELAY
        child.raise_bad_input()
        if child.failed_starts >= _MOST_FAILED_STARTS:
            raise InputError(f"The {name} node does not start; `splat-slam doctor` may say why.")

    def _stop(self) -> None:
        running = [child for child in self._children.values() if child.restart_at is None]
        for child in running:
            child.process.terminate()
        deadline = time.monotonic() + STOP_TIMEOUT
        for child in running:
            try:
                child.process.wait(max(0.0, deadline - time.monotonic()))
            except subprocess.TimeoutExpired:
                child.process.kill()
                child.process.wait()
            with child.line:
                child.listen()


def changed_settings(config: Config) -> dict[str, object]:
    pairs = zip(list_settings(config), list_settings(), strict=True)
    return {chosen.name: chosen.value for chosen, usual in pairs if chosen.value != usual.value}


def _yaml(value: object) -> str:
    return json.dumps(value, ensure_ascii=False)
