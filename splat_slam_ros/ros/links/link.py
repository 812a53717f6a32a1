"""A node's connection to one other node, on two topics under `internal/`."""

import logging
import socket
import threading
import time
import zlib
from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import Any

from rclpy.node import Node
from std_msgs.msg import UInt8MultiArray

from splat_slam_ros.core.messages import Correction, PlaceQuery, Worker
from splat_slam_ros.ros import cdr, qos
from splat_slam_ros.ros.event_loop import EventLoop
from splat_slam_ros.ros.links import codec
from splat_slam_ros.ros.links.channel import MOST_IN_FLIGHT, Channel, OtherProtocolError
from splat_slam_ros.ros.links.control import Connected

_LOG = logging.getLogger(__name__)

_MOST_UNREAD = 64  # messages
_SILENT_AFTER = 3.0


def supersedes(newer: object, older: object) -> bool:
    """Whether `older` need no longer be sent."""
    if isinstance(newer, PlaceQuery) and isinstance(older, PlaceQuery):
        return older.map_from_camera is None or newer.map_from_camera is not None
    return isinstance(newer, Correction) and isinstance(older, Correction)


class Link:
    """Within an epoch every message arrives once and in order, however long an outage lasts.

    A thread does the coding and the sending, so that no method here waits for the network.
    """

    def __init__(self, node: Node, own: Worker, peer: Worker, notify: Callable[[], None]) -> None:
        self.peer = peer
        self.sent_bytes = 0
        self._notify = notify
        self._channel = Channel(_host_id())
        self._lock = threading.Lock()
        self._outbox: deque[object] = deque()
        self._inbox: list[tuple[object, Any]] = []  # with their epochs
        self._epochs: object = None  # of the channel, as last announced
        self._seen_epochs: object = None  # as the owner knows them
        self._encoding = self._closing = self._warned = False
        self._loop = EventLoop(node, main=False)
        history = qos.reliable(MOST_IN_FLIGHT + 64)
        self._publisher = node.create_publisher(
            UInt8MultiArray, f"internal/{own}_to_{peer}", history
        )
        self._loop.subscribe(
            UInt8MultiArray, f"internal/{peer}_to_{own}", self._on_packet, history, raw=True
        )
        self._thread = threading.Thread(target=self._run, name=f"link to {peer}", daemon=True)
        self._thread.start()

    @property
    def silence(self) -> float:
        """Seconds since the peer was last heard."""
        return time.monotonic() - self._channel.heard_at

    @property
    def peer_left(self) -> bool:
        return self._channel.peer_left

    @property
    def alive(self) -> bool:
        return self.silence < _SILENT_AFTER and not self.peer_left

    @property
    def remote(self) -> bool:
        return self._channel.remote

    @property
    def backlog(self) -> int:
        """0 when the peer has all that was sent; otherwise about the number of messages."""
        with self._lock:
            return len(self._outbox) + (self._encoding or not self._channel.idle)

    def send(self, message: object) -> None:
        """Takes a message or its encoding. It is for the epoch that `receive` last announced."""
        with self._lock:
            if self._epochs is None or self._seen_epochs != self._epochs:
                return
            if isinstance(message, Correction | PlaceQuery):
                self._outbox = deque(old for old in self._outbox if not supersedes(message, old))
            self._outbox.append(message)
        self._loop.wake()

    def receive(self) -> list[Any]:
        """What has arrived. Each epoch begins with `Connected`."""
        if not self._thread.is_alive() and not self._closing:
            raise RuntimeError(f"The link to {self.peer} has failed.")
        with self._lock:
            arrived, self._inbox = self._inbox, []
        if arrived:
            self._seen_epochs = arrived[-1][0]
        return [message for _, message in arrived]

    def restart(self) -> None:
        """Begins a new epoch, and drops all messages of the old one, in both directions."""
        with self._lock:
            self._channel.restart()
            self._note_epochs()
            self._inbox.clear()
        self._loop.wake()

    def close(self) -> None:
        self._closing = True
        self._loop.wake()
        self._thread.join()
        self._publisher.publish(cdr.write_bytes(*self._channel.goodbye()))

    def _run(self) -> None:
        while not self._closing:
            more = self._transmit()
            self._loop.spin_once(0.0 if more else self._channel.next_beat - time.monotonic())

    def _transmit(self) -> bool:
        """Returns whether another message could go at once."""
        with self._lock:
            epochs = self._epochs
            self._encoding = bool(self._outbox) and self._channel.has_room
            message = self._outbox.popleft() if self._encoding else None
        if message is not None and not isinstance(message, bytes):
            message = codec.encode(message, compress=self.remote)
        with self._lock:
            if isinstance(message, bytes) and epochs == self._epochs:
                self._channel.put(message, time.monotonic())
                self.sent_bytes += len(message)
            self._encoding = False
            packets = self._channel.packets(time.monotonic())
            more = bool(self._outbox) and self._channel.has_room
        for packet in packets:
            self._publisher.publish(cdr.write_bytes(*packet))
        return more

    def _on_packet(self, serialized: bytes) -> None:
        try:
            packet = cdr.read_bytes(serialized)
            with self._lock:
                full = len(self._inbox) >= _MOST_UNREAD
                data = self._channel.accept(packet, time.monotonic(), full=full)
                self._note_epochs()
                epochs = self._epochs
            if data is not None:
                self._deliver(epochs, codec.decode(data))
            if self._channel.has_rival:
                self._warn("runs twice in this namespace. Stop one, or give it another namespace.")
        except OtherProtocolError:
            self._warn("is of another release and is ignored. Install the same one on every host.")
        except ValueError as error:
            _LOG.warning("A message from %s is ignored: %s.", self.peer, error)

    def _warn(self, problem: str) -> None:
        if not self._warned:
            self._warned = True
            _LOG.warning("The %s node %s", self.peer, problem)

    def _deliver(self, epochs: object, message: object) -> None:
        with self._lock:
            if epochs == self._epochs:
                self._inbox.append((epochs, message))
        self._notify()

    def _note_epochs(self) -> None:
        if self._channel.epochs != self._epochs:
            self._epochs = self._channel.epochs
            self._outbox.clear()
            if self._epochs is not None:
                self._inbox.append((self._epochs, Connected()))
                self._notify()


def _host_id() -> int:
    """The same for two processes whose traffic never touches a network."""
    try:
        boot = Path("/proc/sys/kernel/random/boot_id").read_text(encoding="ascii")
        return zlib.crc32(f"{boot}{Path('/proc/self/ns/net').readlink()}".encode())
    except OSError:
        return zlib.crc32(socket.gethostname().encode())
