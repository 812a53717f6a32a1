"""The parts of the nodes' traffic that need no DDS."""

import numpy as np
import pytest
from outside import points
from rclpy.serialization import deserialize_message, serialize_message
from sample_maps import facing_wall, random_map, wall_frame
from sensor_msgs.msg import Image, PointCloud2
from stand_ins import image

from splat_slam_ros.core.messages import Exposure, Keyframe, KeyframeNode, MapUpdate
from splat_slam_ros.ros import cdr, convert
from splat_slam_ros.ros.links import codec
from splat_slam_ros.ros.links.channel import Channel, OtherProtocolError
from splat_slam_ros.ros.links.control import Tally
from splat_slam_ros.ros.links.journal import Journal


class Wire:
    """Two channels on different hosts, with a clock of their own."""

    def __init__(self):
        self.ends, self.now, self.arrived = [Channel(1), Channel(2)], 0.0, []
        self._rng = np.random.default_rng(0)

    def run(self, seconds, loss=0.0):
        """Returns the bytes that were sent."""
        sent = 0
        for _ in range(round(seconds / 0.02)):
            self.now += 0.02
            for sender, receiver in (self.ends, self.ends[::-1]):
                for head, payload in sender.packets(self.now):
                    sent += len(payload)
                    if self._rng.random() >= loss:
                        data = receiver.accept(memoryview(head + payload), self.now)
                        self.arrived += [] if data is None else [bytes(data)]
        return sent


def keyframe(number):
    node = KeyframeNode(number, number, 0, 0, np.eye(4), None, Exposure(1.1, 0.2))
    return Keyframe(node, wall_frame(number, facing_wall()))


def test_messages_arrive_once_and_in_order_through_loss_and_an_outage():
    wire = Wire()
    wire.run(1)
    messages = [bytes([number]) * (1 + 700 * number) for number in range(30)]
    for number, message in enumerate(messages):
        wire.ends[0].put(message, wire.now)
        wire.run(0.1, loss=1.0 if 10 <= number < 20 else 0.02)
    wire.run(60, loss=0.02)
    assert wire.arrived == messages and wire.ends[0].idle


def test_an_outage_piles_nothing_up():
    wire = Wire()
    wire.run(1)
    wire.ends[0].put(bytes(10_000_000), wire.now)
    assert wire.run(30, loss=1.0) < 300_000


def test_a_restart_drops_what_was_in_flight():
    wire = Wire()
    wire.run(1)
    before = wire.ends[0].epochs
    wire.ends[0].put(b"old", wire.now)
    wire.ends[1].restart()
    wire.run(2)
    wire.ends[0].put(b"new", wire.now)
    wire.run(1)
    assert wire.arrived == [b"new"] and wire.ends[0].epochs not in (None, before)


def test_another_release_is_refused():
    head, _ = Channel(1).packets(0.0)[0]
    with pytest.raises(OtherProtocolError):
        Channel(2).accept(memoryview(bytes([head[0] ^ 1]) + head[1:]), 0.0)


@pytest.mark.parametrize("compress", [False, True])
def test_keyframes_and_blocks_survive_coding(compress):
    sent = keyframe(3)
    got = codec.decode(codec.encode(sent, compress=compress))
    assert (got.node.exposure, got.frame.camera) == (sent.node.exposure, sent.frame.camera)
    assert np.abs(got.frame.color.astype(int) - sent.frame.color).mean() <= 4 * compress
    assert np.abs(got.frame.depth - sent.frame.depth).max() <= 1e-3 * compress
    update = MapUpdate(next(random_map(1).placed_blocks()))
    blocks = codec.decode(codec.encode(update, compress=compress)).placed.blocks
    for before, after in zip(update.placed.blocks, blocks, strict=True):
        assert np.array_equal(before.state, after.state)
        assert np.abs(before.params - after.params).max() <= 2e-3 * compress


def test_a_cut_off_message_is_an_error_and_no_crash():
    data = codec.encode(keyframe(0))
    for size in (0, 5, 40, len(data) // 2):
        with pytest.raises(ValueError):
            codec.decode(data[:size])


def test_the_journal_gives_a_restarted_mapper_what_it_lacks():
    journal = Journal(raw_bytes=0)
    for number in range(5):
        journal.record((keyframe(number),), Tally())
        journal.take()
    journal.forget(2)
    assert not journal.rewind(1)
    assert journal.rewind(3) and len(journal) == 2
    batches = [codec.decode(journal.take()) for _ in range(2)]
    assert [(batch.serial, batch.messages[0].node.id) for batch in batches] == [(4, 3), (5, 4)]


def test_a_full_journal_forgets_only_what_was_sent():
    journal = Journal(all_bytes=1)
    journal.record((keyframe(0),), Tally())
    journal.record((keyframe(1),), Tally())
    assert journal.full and [journal.take().serial for _ in range(2)] == [1, 2]
    journal.record((), Tally())
    assert not journal.rewind(0) and journal.rewind(2)


@pytest.mark.parametrize("frame", ["", "a", "ab", "abc"])
def test_our_serialisation_agrees_with_rclpy(frame):
    depth = np.arange(15, dtype=np.float32).reshape(3, 5)
    theirs = image(5_000_000_007, depth, "32FC1", frame)
    assert deserialize_message(cdr.write_image(5_000_000_007, frame, depth), Image) == theirs
    ours = cdr.read_image(serialize_message(theirs))
    assert (ours.header, ours.step, bytes(ours.data)) == (theirs.header, 20, depth.tobytes())
    table = convert.float_table(depth, ("x", "y", "z", "time", "other"))
    cloud = deserialize_message(cdr.write_cloud(7, frame, table), PointCloud2)
    assert np.array_equal(points(cloud), table) and cloud.is_dense
    assert bytes(cdr.read_cloud(serialize_message(cloud)).data) == table.tobytes()
