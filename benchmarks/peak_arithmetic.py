"""How much arithmetic blending does, and how much the processor could do."""

import platform
import subprocess
import tempfile
from pathlib import Path

import numpy as np

# Additions, multiplications and the division for a plain splat and pixel (cuda_ext/shared/blend.h).
# Comparisons and selections take the same units, but are not counted.
OPERATIONS = 50
# The pixels in one vector, down and across (cuda_ext/cpu/patches.h).
PATCHES = {"avx512": (4, 4), "avx2": (2, 4), "neon": (1, 4)}


def peak_operations_a_second(instruction_set):
    lanes = np.prod(PATCHES[instruction_set])
    flags = ["-O3", "-std=c++17", "-ffp-contract=fast", f"-DLANES={lanes}"]
    if platform.machine() == "x86_64":
        flags += ["-mfma", "-mavx512f" if lanes == 16 else "-mavx2"]
    with tempfile.TemporaryDirectory() as folder:
        program = Path(folder, "peak")
        source = Path(__file__).with_suffix(".cpp")
        subprocess.run(["c++", *flags, source, "-o", program], check=True)
        return float(subprocess.check_output([program]))


def blending_operations(renderer, wall, options, samples=200):
    """On the pixels that splats draw, and on all the lanes of the vectors that hold those pixels.

    Both are estimated from a sample of splats, each drawn alone.
    """
    down, across = PATCHES[renderer.instruction_set]
    drawn = computed = 0
    for row in np.random.default_rng(0).choice(len(wall.params), (samples, 1)):
        view = renderer.render(wall.params, row, wall.camera, np.eye(4), options=options)
        rows, columns = np.nonzero(view.opacity)
        drawn += len(rows)
        computed += len({*zip(rows // down, columns // across, strict=True)}) * down * across
    return np.array([drawn, computed]) * OPERATIONS * len(wall.params) / samples
