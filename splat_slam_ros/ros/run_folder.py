"""The folder that a live run saves in, with the note by which a restarted node finds it."""

import itertools
import json
import secrets
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from splat_slam_ros.core.atomic import replacing
from splat_slam_ros.core.output_folders import output_folder, reporting_write_errors
from splat_slam_ros.core.text_files import user_path
from splat_slam_ros.ros.parameters import SessionOptions

_NOTE = ".run.json"
_MAP_FILES = ("trajectory.txt", "live.txt", "unjoined-*.txt", "map.ply", "mesh.ply", "report.*")


def new_map_id() -> int:
    return secrets.randbits(62) + 1


@dataclass(frozen=True)
class RunNote:
    run: str
    origin: str = ""  # the saved map that this one began as
    localize: bool = False
    paused: bool = False
    holds_earlier_map: bool = False  # the folder does, from before a `reset` or a `load`
    map_id: int = field(default_factory=new_map_id)


class RunFolder:
    def __init__(self, options: SessionOptions) -> None:
        self._is_dated = not options.out
        found = _find(options)
        self.resumed = found is not None
        if found is None:
            origin = str(user_path(options.map).resolve()) if options.map else ""
            folder = output_folder(options.out, force=options.force).resolve()
            found = folder, RunNote(options.run, origin, options.localize)
        self.path, self.note = found

    def update(self, **changes: Any) -> None:
        self.note = replace(self.note, **changes)
        # Without the note only a restart is worse off, and a save will name the cause.
        with suppress(OSError, ValueError), replacing(self.path / _NOTE) as draft:
            draft.write_text(json.dumps(asdict(self.note)), encoding="utf-8")

    def make_room(self) -> None:
        """Moves the map from before a `reset` or a `load` out of the way."""
        if not self.note.holds_earlier_map:
            return
        names = (self.path / f"earlier-{number}" for number in itertools.count(1))
        target = next(name for name in names if not name.exists())
        with reporting_write_errors(target):
            target.mkdir(parents=True)
            for pattern in ("session", *_MAP_FILES):
                for path in self.path.glob(pattern):
                    path.rename(target / path.name)
        self.update(holds_earlier_map=False)

    def tidy(self) -> None:
        """A run that saved nothing leaves nothing."""
        with suppress(OSError):
            if [path.name for path in self.path.iterdir()] in ([], [_NOTE]):
                (self.path / _NOTE).unlink(missing_ok=True)
                if self._is_dated:
                    self.path.rmdir()


def _find(options: SessionOptions) -> tuple[Path, RunNote] | None:
    folders = [user_path(options.out)] if options.out else Path.cwd().glob("splat_slam_*")
    for folder in folders if options.run else ():
        with suppress(OSError, ValueError, TypeError):
            note = RunNote(**json.loads((folder / _NOTE).read_text(encoding="utf-8")))
            if note.run == options.run:
                return folder.resolve(), note
    return None
