"""Process-wide settings for the commands and the nodes. Importing the package changes none."""

import codecs
import ctypes
import io
import os
import sys

# The libraries' thread pools would compete with the workers' own threads.
_DEFAULTS = {
    "OPENBLAS_NUM_THREADS": "1",
    "OPENCV_FOR_THREADS_NUM": "1",
    "OMP_WAIT_POLICY": "PASSIVE",
}
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


def tune_process() -> None:
    """Call it before NumPy and OpenCV are imported. The user's own choices stand."""
    for name, value in _DEFAULTS.items():
        os.environ.setdefault(name, value)
    _print_any_character()
    # Otherwise glibc hands each image's memory back, and the next image pays for page faults.
    mallopt = getattr(ctypes.CDLL(None), "mallopt", None)
    if mallopt is not None:
        mallopt(_M_MMAP_THRESHOLD, 8 << 20)
        mallopt(_M_TRIM_THRESHOLD, 32 << 20)


def _print_any_character() -> None:
    """Services and containers often run in the C locale, in which Python prints only ASCII."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        encoding = codecs.lookup(sys.stdout.encoding).name
        if encoding in ("ascii", "utf-8"):
            sys.stdout.reconfigure(encoding="utf-8", errors="surrogateescape")
        else:
            sys.stdout.reconfigure(errors="backslashreplace")
