"""What the nodes say to each other besides their workers' messages."""

from dataclasses import dataclass, field

from splat_slam_ros.core.messages import Message


@dataclass(frozen=True)
class Connected:
    """From a link itself: a new epoch has begun, and whatever was in flight is gone."""


@dataclass(frozen=True)
class Welcome:
    """Mapping's first word to tracking in each epoch."""

    map_id: int  # stays through a restart of the node; `reset` and `load` change it
    serial: int  # of the newest `Batch` that the map holds
    empty: bool


@dataclass(frozen=True)
class Saved:
    """The batches up to this one are on disk."""

    serial: int


@dataclass(frozen=True, eq=False)
class Tally:
    """What a node has counted since its last tally."""

    frames: int = 0
    dropped: int = 0
    track_ms: tuple[float, ...] = ()
    holdout_stamps_ns: tuple[int, ...] = ()
    skipped: dict[str, int] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    peak_rss_mb: float = 0.0
    camera_frame: str = ""
    source: str = ""


@dataclass(frozen=True, eq=False)
class Batch:
    """The tracker's additions to the map. Serials count up by one through the life of a map."""

    serial: int
    messages: tuple[Message, ...]
    tally: Tally


@dataclass(frozen=True)
class Flush:
    """Asks a node to send all that it has, and then `Flushed`."""

    ticket: int
    final: bool = False  # the run is ending


@dataclass(frozen=True)
class Flushed:
    ticket: int


@dataclass(frozen=True)
class Stopping:
    """Mapping is about to save for the last time, and asks loop closure to stay for it."""


@dataclass(frozen=True, eq=False)
class Played:
    """From the player to tracking, whose counts would otherwise miss what never arrived."""

    player: int  # tells one playing from the next
    frames: int  # published so far
    holdout_stamps_ns: tuple[int, ...]  # of the frames that are about to be published
    source: str
    skipped: dict[str, int]
    warnings: tuple[str, ...]
    finished: bool


@dataclass(frozen=True)
class Progress:
    """From tracking to a player that waits for it."""

    ready: bool = False  # for another frame
    stamp_ns: int = -1  # of the last frame that was dealt with
    player: int = 0  # the one that was last heard
    counted: bool = False  # it has finished, and all its frames are counted
