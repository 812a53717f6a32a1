"""The rasterizer on the back end that the setting `device` leads to."""

import logging
from functools import cache

from splat_slam_ros.core.errors import GpuMemoryError, InputError
from splat_slam_ros.render import rasterizer
from splat_slam_ros.render.rasterizer import Rasterizer
from splat_slam_ros.render.startup_check import disagreement

_log = logging.getLogger(__name__)


class Renderer(Rasterizer):
    """If its GPU runs out of memory, it warns, and `backend` turns to "cpu"."""

    def __init__(
        self, device: str = "auto", threads: int | None = None, instruction_set: str | None = None
    ) -> None:
        super().__init__(threads, instruction_set)
        self._may_leave_gpu = choose_backend(device) == "cuda"
        try:
            if self._may_leave_gpu:
                self.use_gpu(0)
        except GpuMemoryError as error:
            self._leave_gpu(error)


def choose_backend(device: str) -> str:
    if device not in ("auto", "cpu", "cuda"):
        raise InputError(f"There is no device {device!r}; give auto, cpu or cuda.")
    if device == "cpu":
        return "cpu"
    problem = gpu_problem(0)
    if problem and device == "cuda":
        raise InputError(f"device=cuda cannot be used: {problem}. Or set device=auto or cpu.")
    return "cpu" if problem else "cuda"


@cache
def gpu_problem(gpu: int) -> str | None:
    """Why the `cuda` back end cannot be used on that GPU, with the remedy; None if it can."""
    if rasterizer.cuda is None:
        return "this build has no CUDA; install the CUDA toolkit, and build again"
    try:
        name = rasterizer.cuda.device_name(gpu)
    except RuntimeError as error:
        return f"no NVIDIA GPU answers ({error}); see whether nvidia-smi finds one"

    try:
        wrong = disagreement(gpu)
        problem = wrong and f"{name} disagrees with the CPU on {wrong}; please report this"
    except GpuMemoryError:
        problem = f"{name} is out of memory; close other programs that use it"
    except RuntimeError as error:
        problem = f"{name} cannot run the kernels ({error}); update its driver, or build for it"
    if problem:
        _log.warning("The CUDA back end steps aside: %s.", problem)
    return problem
