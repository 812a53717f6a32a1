"""Removes a process's Fast DDS files from /dev/shm, however that process ends.

It also runs as a script, after the process has died, so it needs only the standard library.
"""

import fcntl
import re
import subprocess
import sys
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path

_FOLDER = Path("/dev/shm")
_LOCK = re.compile(r"/dev/shm/(fast(?:rtps|dds)_\w+)_[es]l")
# A shell costs next to no memory. It hears a line from a process that has tidied up by itself.
_WAIT = 'trap "" INT TERM HUP; read line || exec "$@"'
# The locks of a dying process can outlast its pipes by a moment.
_ATTEMPTS, _PAUSE = 20, 0.05


def start_janitor() -> Callable[[], None]:
    """For the files that this process holds now. Call the result once it has closed them."""
    names = _own_files()
    if not names:
        return lambda: None
    process = subprocess.Popen(
        ["/bin/sh", "-c", _WAIT, "janitor", sys.executable, "-IS", __file__, *names],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,  # so that it survives a signal to the whole group
    )

    def dismiss() -> None:
        # A port stays behind if a process that had written to it was killed.
        remove_unused(names)
        process.communicate(b"\n")

    return dismiss


def remove_unused(names: Iterable[str]) -> list[str]:
    """Returns those that some process still holds."""
    held = []
    for name in names:
        locks = [_FOLDER / f"{name}_{kind}" for kind in ("el", "sl")]
        if any(map(_is_held, locks)):
            held.append(name)
            continue
        for path in (_FOLDER / name, _FOLDER / f"sem.{name}_mutex", *locks):
            with suppress(OSError):
                path.unlink()
    return held


def _own_files() -> list[str]:
    names = set()
    for descriptor in Path("/proc/self/fd").glob("*"):
        with suppress(OSError):
            if match := _LOCK.fullmatch(str(descriptor.readlink())):
                names.add(match[1])
    return sorted(names)


def _is_held(lock: Path) -> bool:
    try:
        with lock.open("rb") as file:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except FileNotFoundError:
        return False
    except OSError:
        return True
    return False


if __name__ == "__main__":
    left = sys.argv[1:]
    for _ in range(_ATTEMPTS):
        if left := remove_unused(left):
            time.sleep(_PAUSE)
