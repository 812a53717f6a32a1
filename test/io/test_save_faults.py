import errno
import itertools
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from sample_maps import contents, random_map

from splat_slam_ros.core.errors import InputError
from splat_slam_ros.map.session.storage import load_session, save_session
from splat_slam_ros.settings.config import Config

OLD, NEW = contents(random_map(0, splats=8)), contents(random_map(1, splats=8))


class Killed(BaseException):
    pass


def fail_at(monkeypatch, step, error, before_failing=lambda: None):
    """Makes the step-th call that changes or flushes a file fail."""
    calls = itertools.count()

    def guarded(function):
        def call(*arguments, **options):
            if next(calls) == step:
                before_failing()
                raise error
            return function(*arguments, **options)

        return call

    monkeypatch.setattr(os, "fsync", guarded(os.fsync))
    for name in ("replace", "unlink", "write_text"):
        monkeypatch.setattr(Path, name, guarded(getattr(Path, name)))


def test_a_save_that_stops_at_any_step_leaves_a_whole_session(tmp_path, monkeypatch):
    new = []
    for step in itertools.count():
        folder, frozen = tmp_path / str(step), tmp_path / f"{step} as a kill leaves it"
        save_session(random_map(0, splats=8), Config(), folder)
        with monkeypatch.context() as patch:
            fail_at(patch, step, Killed, lambda a=folder, b=frozen: shutil.copytree(a, b))
            try:
                save_session(random_map(1, splats=8), Config(), folder)
                break
            except Killed:
                pass
        found = contents(load_session(frozen).atlas)
        assert found in (OLD, NEW) and contents(load_session(folder).atlas) == found
        new.append(found == NEW)
        save_session(random_map(2, splats=8), Config(), frozen)
        assert len(list((frozen / "session").iterdir())) == 3
    assert new == sorted(new) and new.count(True) > 2 and new.count(False) > 2


@pytest.mark.parametrize("step", range(5))
def test_a_full_disk_is_reported_and_leaves_the_old_session_as_it_was(tmp_path, monkeypatch, step):
    folder = save_session(random_map(0, splats=8), Config(), tmp_path)
    before = {path: path.read_bytes() for path in folder.iterdir()}
    fail_at(monkeypatch, step, OSError(errno.ENOSPC, "No space left on device"))
    with pytest.raises(InputError, match="the disk is full"):
        save_session(random_map(1, splats=8), Config(), tmp_path)
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_kills_at_random_moments_lose_nothing(tmp_path):
    script = Path(__file__).parents[2] / "benchmarks" / "kill_saves.py"
    command = [sys.executable, script, "--kills", "10", "--folder", tmp_path]
    assert subprocess.check_output(command, text=True).startswith("10 kills lost nothing")
