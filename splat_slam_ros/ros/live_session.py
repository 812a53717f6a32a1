"""The map that the mapping node holds: where it came from, and how much of it is saved."""

import json
import logging
import time
from collections.abc import Callable
from pathlib import Path

from splat_slam_ros.core.errors import InputError
from splat_slam_ros.core.frame import Frame
from splat_slam_ros.core.messages import Mode, TrackedFrame, Worker
from splat_slam_ros.io.save import save_map
from splat_slam_ros.map.session.stats import RunStats
from splat_slam_ros.map.session.storage import Session, has_session, load_session, save_session
from splat_slam_ros.mapping.lasting_changes import LastingChanges
from splat_slam_ros.mapping.mapper import Mapper
from splat_slam_ros.mapping.rig_mapper import RigMapper
from splat_slam_ros.ros.counts import add_tally
from splat_slam_ros.ros.links.control import Batch, Tally
from splat_slam_ros.ros.parameters import SessionOptions
from splat_slam_ros.ros.run_folder import RunFolder, new_map_id
from splat_slam_ros.settings.config import Config

_LOG = logging.getLogger(__name__)
# Among a session's extras: which map it is of, and the newest batch in it.
_MARK = "live"


class LiveSession:
    """`mapper`, `config` and `stats` are replaced with the map."""

    config: Config
    mapper: Mapper
    _changes: LastingChanges
    stats: RunStats
    serial: int  # of the newest batch in the map
    is_worth_saving: bool
    _frames_at_first: int

    def __init__(self, config: Config, options: SessionOptions) -> None:
        self._given_config, self._out_was_given = config, bool(options.out)
        self.camera_frame = ""
        self._peaks_mb: dict[Worker, float] = {}
        self.folder = RunFolder(options)
        try:
            self._open()
        except InputError:
            self.folder.tidy()
            raise
        self.folder.update()

    @property
    def mode(self) -> Mode:
        return Mode(self.folder.note.paused, self.folder.note.localize)

    @property
    def backend(self) -> str:
        return self.mapper.active_map.renderer.backend

    @property
    def takes_up_changes(self) -> bool:
        return self.mode.localize and self.config.map.take_up_changes

    def look_for_changes(self, frame: Frame, tracked: TrackedFrame) -> None:
        if tracked.live_map_from_camera is not None and self._changes.step(frame, tracked):
            _LOG.info("A lasting change has been put into the map.")

    def set_mode(self, mode: Mode) -> None:
        if mode.localize and not len(self.mapper.atlas.poses):
            raise InputError("There is no map to localise in yet; map something, or call load.")
        self.folder.update(paused=mode.paused, localize=mode.localize)

    def change_settings(self, config: Config) -> None:
        self._given_config = config
        self.config = self.config.model_copy(update={"grid": config.grid, "ros": config.ros})

    def replace_map(self, directory: str | None) -> None:
        """By a saved one, or by an empty one."""
        session = None if directory is None else load_session(directory)
        origin = str(session.directory.resolve()) if session else ""
        self.folder.update(
            map_id=new_map_id(),
            origin=origin,
            localize=self.mode.localize and session is not None,
            holds_earlier_map=has_session(self.folder.path) and origin != str(self.folder.path),
        )
        self._begin(session)

    def admit(self, batch: Batch) -> bool:
        """False for one that the map holds already."""
        if batch.serial <= self.serial:
            return False
        self.serial = batch.serial
        self.count("tracking", batch.tally)
        if batch.messages or batch.tally.frames:
            self.stats.running_since = self.stats.running_since or time.monotonic()
            self.is_worth_saving |= not self.mode.localize or self._records_localising
        return True

    def count(self, node: Worker, tally: Tally) -> None:
        add_tally(self.stats, tally)
        self._peaks_mb[node] = tally.peak_rss_mb
        self.stats.peak_rss_mb = max(self.stats.peak_rss_mb, sum(self._peaks_mb.values()))
        self.camera_frame = tally.camera_frame or self.camera_frame

    def save(self) -> Path:
        self.mapper.finish()
        self._write(save_map)
        return self.folder.path

    def refine(self) -> None:
        from splat_slam_ros.mapping.refinement.refine import refine

        self.mapper.finish()
        refine(self.mapper.atlas, self.config, self.config.ros.refine_seconds)
        self.is_worth_saving = True

    def autosave(self) -> None:
        if self.is_worth_saving:
            self._write(save_session)
        else:
            # A robot may localise for days.
            del self.mapper.atlas.frames[self._frames_at_first : -1]
            self.stats, self.saved_serial = RunStats(), self.serial

    @property
    def _records_localising(self) -> bool:
        return self._out_was_given and self.folder.note.origin != str(self.folder.path)

    def _open(self) -> None:
        note, path = self.folder.note, self.folder.path
        if note.localize and not (note.origin or self.folder.resumed):
            raise InputError("Localising needs a saved map; give its folder as session.map.")
        if self.folder.resumed and has_session(path):
            session = load_session(path)
            map_id, serial = json.loads(session.atlas.extras.get(_MARK, b"[0, 0]"))
            if map_id == note.map_id:
                _LOG.info("Resuming from %s.", path)
                self._begin(session, serial)
                return
        self._begin(load_session(note.origin) if note.origin else None)

    def _begin(self, session: Session | None, serial: int = 0) -> None:
        self.config, self.stats = self._given_config, RunStats()
        self.serial = self.saved_serial = serial
        self.is_worth_saving = serial > 0
        if session is not None:
            # The map keeps the form that it was made in.
            chosen = self.config.map.model_dump(exclude_defaults=True)
            chosen |= self.config.map.model_dump(include={"take_up_changes", "lasting_seconds"})
            storage = session.config.map.model_copy(update=chosen)
            self.config = self.config.model_copy(update={"map": storage})
            session.atlas.extras.pop(_MARK, None)
            if self.mode.localize and self._records_localising and not serial:
                session.atlas.frames.clear()
            else:
                self.stats = session.stats
        self.mapper = RigMapper(self.config, session.atlas if session else None)
        self._changes = LastingChanges(self.mapper.active_map, self.config)
        self._frames_at_first = len(self.mapper.atlas.frames)

    def _write(self, write: Callable[..., Path]) -> None:
        self.folder.make_room()
        atlas = self.mapper.atlas
        self.stats.backend = self.backend
        atlas.extras[_MARK] = json.dumps([self.folder.note.map_id, self.serial]).encode()
        write(atlas, self.config, self.folder.path, self.stats)
        self.saved_serial = self.serial
