"""The nodes as other programs meet them: separate processes, and a plain rclpy client."""

import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import DurabilityPolicy, QoSProfile
from scipy.spatial.transform import Rotation
from std_srvs.srv import Trigger

PATIENCE = 120.0  # seconds; only a failing test waits this long
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
SPLAT_SLAM = [sys.executable, "-m", "splat_slam_ros"]


def stamp_ns(message):
    return message.header.stamp.sec * 10**9 + message.header.stamp.nanosec


def matrix(pose):
    """From a Pose or a Transform."""
    place = pose.position if hasattr(pose, "position") else pose.translation
    turn = pose.orientation if hasattr(pose, "position") else pose.rotation
    result = np.eye(4)
    result[:3, :3] = Rotation.from_quat([turn.x, turn.y, turn.z, turn.w]).as_matrix()
    result[:3, 3] = place.x, place.y, place.z
    return result


def fill(pose, values):
    place = pose.position if hasattr(pose, "position") else pose.translation
    turn = pose.orientation if hasattr(pose, "position") else pose.rotation
    place.x, place.y, place.z = values[:3, 3].tolist()
    turn.x, turn.y, turn.z, turn.w = Rotation.from_matrix(values[:3, :3]).as_quat().tolist()


def points(cloud):
    kinds = {6: "<u4", 7: "<f4"}
    layout = {field.name: (kinds[field.datatype], field.offset) for field in cloud.fields}
    assert len(cloud.data) == cloud.row_step == cloud.width * cloud.point_step
    return np.frombuffer(cloud.data, np.dtype(layout))


def positions(table):
    return np.column_stack([table[axis] for axis in "xyz"])


class Client:
    def __init__(self, namespace="/splat_slam"):
        self.namespace = namespace
        self.context = rclpy.Context()
        self.context.init([])
        self.node = rclpy.create_node("client", namespace=namespace, context=self.context)
        self._executor = SingleThreadedExecutor(context=self.context)
        self._executor.add_node(self.node)
        self._statuses = {}
        self.node.create_subscription(DiagnosticArray, "/diagnostics", self._on_diagnostics, 20)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._executor.shutdown()
        self.node.destroy_node()
        self.context.shutdown()

    def record(self, kind, topic, qos=200):
        """A list that grows as messages arrive."""
        heard = []
        self.node.create_subscription(kind, topic, heard.append, qos)
        return heard

    def happens(self, condition, seconds):
        deadline = time.monotonic() + seconds
        while not (result := condition()) and time.monotonic() < deadline:
            self._executor.spin_once(timeout_sec=0.05)
        return result

    def wait(self, condition):
        result = self.happens(condition, PATIENCE)
        assert result, f"timed out; the nodes last said {self._statuses}"
        return result

    def call(self, name, kind=Trigger, **fields):
        service = self.node.create_client(kind, name)
        self.wait(service.service_is_ready)
        reply = service.call_async(kind.Request(**fields))
        self.wait(reply.done)
        self.node.destroy_client(service)
        return reply.result()

    def send(self, topic, message):
        publisher = self.node.create_publisher(type(message), topic, 1)
        self.wait(publisher.get_subscription_count)
        publisher.publish(message)

    def status(self, node):
        """A node's next diagnostics."""
        self.happens(lambda: False, 0.05)
        self._statuses.pop(node, None)
        return self.wait(lambda: self._statuses.get(node))

    def last_status(self, node):
        return self.wait(lambda: self._statuses.get(node))

    def wait_for_status(self, node, **values):
        self._statuses.pop(node, None)
        wanted = {key: str(value) for key, value in values.items()}
        self.wait(lambda: wanted.items() <= self._statuses.get(node, {}).items())

    def _on_diagnostics(self, message):
        for status in message.status:
            namespace, _, node = status.name.rpartition("/")
            if namespace == self.namespace:
                self._statuses[node] = {each.key: each.value for each in status.values}


class Program:
    """In a process group of its own, as a shell would start it."""

    def __init__(self, command, folder, env=None):
        self._log = folder / f"output-{time.monotonic_ns()}.log"
        with self._log.open("w") as log:
            self.process = subprocess.Popen(
                list(map(str, command)),
                cwd=folder,
                env=env,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                preexec_fn=os.setpgrp,  # noqa: PLW1509
            )

    @property
    def output(self):
        return self._log.read_text()

    def wait_for(self, text, times=1):
        deadline = time.monotonic() + PATIENCE
        while self.output.count(text) < times:
            assert time.monotonic() < deadline, self.output
            assert self.process.poll() is None or self.output.count(text) >= times, self.output
            time.sleep(0.1)

    def members(self):
        """The command lines of the group's living processes, by their ids."""
        found = {}
        for entry in Path("/proc").glob("[0-9]*"):
            try:
                state, _, group = (entry / "stat").read_text().rpartition(")")[2].split()[:3]
                if int(group) == self.process.pid and state != "Z":
                    found[int(entry.name)] = (entry / "cmdline").read_text()
            except OSError:
                continue
        return found

    def kill_node(self, name, number=signal.SIGKILL):
        marks = (f".{name}_node\0", f"/{name}\0")
        (pid,) = (pid for pid, line in self.members().items() if any(m in line for m in marks))
        os.kill(pid, number)

    def interrupt(self):
        """Ctrl-C. Returns the exit code."""
        os.killpg(self.process.pid, signal.SIGINT)
        return self.process.wait(PATIENCE)


@contextmanager
def running(command, folder, env=None):
    program = Program(command, folder, env)
    try:
        yield program
        assert "Traceback" not in program.output
    finally:
        # A process that is killed leaves its shared memory behind.
        with suppress(OSError, subprocess.TimeoutExpired):
            if program.process.poll() is None:
                program.interrupt()
        for pid in program.members():
            os.kill(pid, signal.SIGKILL)
        program.process.wait()
        print(program.output)


@contextmanager
def up(folder, *arguments):
    with running([*SPLAT_SLAM, "up", *arguments], folder) as program:
        program.wait_for("Ready")
        yield program
