"""Anchors and spherical harmonics against plain splats, at equal steps, on a glossy room."""

import argparse
import sys
import tempfile
from pathlib import Path

from splat_slam_ros.core.process_tuning import tune_process

tune_process()
sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "test"))

import glossy  # noqa: E402
from reporting import machine, print_table, spread  # noqa: E402

from splat_slam_ros import Config  # noqa: E402
from splat_slam_ros.mapping.refinement.refine import refine  # noqa: E402

_STEPS_A_FRAME, _REFINING_STEPS = 2, 200
# The representation, and the degree that `refine` fits, if it runs.
VARIANTS = {
    "plain splats": ("splats", None),
    "anchors": ("anchors", None),
    "refined": ("splats", 0),
    **{f"refined with harmonics of degree {degree}": ("splats", degree) for degree in (1, 2, 3)},
}


def measure(frames, representation, degree):
    mapping = {"steps_per_frame": _STEPS_A_FRAME, "harmonics": degree or 0}
    config = Config(map={"representation": representation}, mapping=mapping)
    with tempfile.TemporaryDirectory() as folder:
        atlas = glossy.mapped(frames, config, folder)
        if degree is not None:
            refine(atlas, config, steps=_REFINING_STEPS)
        return [glossy.held_out_psnr(frames, atlas, painted=painted) for painted in (False, True)]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3])
    recordings = [glossy.glossy_frames(seed=seed) for seed in parser.parse_args().seeds]
    print(machine(), end="\n\n")
    rows = []
    for name, variant in VARIANTS.items():
        scores = [measure(frames, *variant) for frames in recordings]
        rows.append([name, *map(spread, zip(*scores, strict=True))])
    print_table(["map", "splats, dB", "painted, dB"], rows)


if __name__ == "__main__":
    main()
