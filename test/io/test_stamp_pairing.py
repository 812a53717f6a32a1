import numpy as np
import pytest

from splat_slam_ros.io.pairing import StampPairer, pair_stamps

MS = 1_000_000


def feed(pairer, events):
    add = {"color": pairer.add_color, "depth": pairer.add_depth}
    return [pair for kind, stamp in events for pair in add[kind](stamp, stamp)]


def test_nearest_first_and_one_to_one():
    color, depth = [0, 15 * MS, 100 * MS, 200 * MS], [10 * MS, 120 * MS, 221 * MS]
    assert pair_stamps(color, depth) == [(1, 0), (2, 1)]


@pytest.mark.parametrize("seed", range(8))
def test_streaming_gives_the_offline_pairs(seed):
    random = np.random.default_rng(seed)
    color, depth = np.cumsum(random.integers(20 * MS, 50 * MS, (2, 200)), axis=1).tolist()
    delay = int(random.integers(-200, 200)) * MS
    arrivals = [(stamp, "color", stamp) for stamp in color]
    arrivals += [(stamp + delay, "depth", stamp) for stamp in depth]
    pairer = StampPairer()
    pairs = feed(pairer, [event[1:] for event in sorted(arrivals)]) + pairer.flush()
    assert pairs == [(color[i], depth[j]) for i, j in pair_stamps(color, depth)]
    assert pairer.unpaired == 400 - 2 * len(pairs)


def test_equal_stamps_pair_at_once():
    assert feed(StampPairer(), [("depth", 5), ("color", 5)]) == [(5, 5)]


def test_prompt_pairing_does_not_wait_for_the_next_image():
    events = [
        (kind, (33 * i + lag) * MS) for i in range(4) for kind, lag in [("color", 0), ("depth", 6)]
    ]
    assert len(feed(StampPairer(), events)) == 3
    assert len(feed(StampPairer(prompt=True), events)) == 4


def test_repeats_are_dropped_and_a_jump_back_starts_afresh():
    stamps = [1000 * MS, 1033 * MS, 1033 * MS, 0, 33 * MS]
    pairer = StampPairer()
    pairs = feed(pairer, [(kind, stamp) for stamp in stamps for kind in ("color", "depth")])
    assert [color for color, _ in pairs] == [1000 * MS, 1033 * MS, 0, 33 * MS]
    assert pairer.repeated == 2


def test_a_silent_stream_does_not_fill_the_memory():
    pairer = StampPairer(capacity=10)
    feed(pairer, [("color", 33 * MS * i) for i in range(100)])
    assert pairer.unpaired == 90


def test_settling_pairs_at_once_and_keeps_what_is_unpaired():
    pairer = StampPairer()
    assert pairer.add_color(0, "first") + pairer.add_depth(10**7, "near") == []
    assert pairer.add_depth(10**8, "later") + pairer.settle() == [("first", "near")]
    assert pairer.add_color(10**8, "second") == [("second", "later")]
