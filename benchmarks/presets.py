"""Each preset, or each of the papers' parts by itself, on one recording with ground truth."""

import argparse
import tempfile
from pathlib import Path

from map_scores import image_score, report, scores, splat_slam, wall_error
from reporting import machine, print_table

from splat_slam_ros.map.session.storage import load_session
from splat_slam_ros.mapping.anchors.saved import anchors_name, saved_keyframes
from splat_slam_ros.settings.loader import preset_names

HEADER = (
    "settings",
    "tracked",
    "ATE, cm",
    "keyframes, dB / SSIM",
    "held out, dB / SSIM",
    "walls, mm",
    "frames a second",
    "CPU ms a frame",
    "map.ply, MB",
    "anchors, MB",
)
GRADIENT = "tracking.method=gradient tracking.gradient_steps=10"
PARTS = (
    "mapping.structure=none",
    "mapping.structure=planes",
    "mapping.structure=manhattan",
    "mapping.normal_weight=0.02",
    "mapping.distortion_weight=1",
    "mapping.isotropy_weight=0.01",
    "mapping.isotropic=true",
    "mapping.seeding=silhouette",
    "mapping.views=overlap",
    "mapping.newest_share=0.4",
    "map.representation=anchors",
    "tracking.silhouette=0.95",
    "tracking.icp_restart=true",
    GRADIENT,
    f"{GRADIENT} tracking.inlier_mask=true",
    f"{GRADIENT} tracking.normal_weight=0.02",
)


def measure(recording, flags, walls):
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch) / "map"
        cpu_seconds = splat_slam("run", recording, "--out", folder, "--holdout", 10, *flags)
        found, counts, atlas = scores(folder, recording), report(folder), load_session(folder).atlas
        anchors = sum(len(atlas.extras[anchors_name(k)]) for k in saved_keyframes(atlas.extras))
        return (
            f"{found.tracked}/{found.frames}",
            f"{100 * found.trajectory.ate_rmse_m:.2f}",
            image_score(found.keyframes),
            image_score(found.held_out),
            f"{1000 * wall_error(atlas, recording):.2f}" if walls else "",
            f"{counts['fps']:.1f}",
            f"{1000 * cpu_seconds / found.frames:.0f}",
            f"{(folder / 'map.ply').stat().st_size / 1e6:.1f}",
            f"{anchors / 1e6:.1f}" if anchors else "",
        )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recording", type=Path)
    parser.add_argument("--parts", action="store_true", help="the parts, not the presets")
    parser.add_argument("--walls", action="store_true", help="the recording is the scene `room`")
    parser.add_argument("--only", nargs="+", default=[""], help="rows that end in one of these")
    arguments = parser.parse_args()
    variants = {"default": []}
    if arguments.parts:
        variants |= {part: [f"--set={one}" for one in part.split()] for part in PARTS}
    else:
        variants |= {name: ["--preset", name] for name in preset_names()}
    print(machine(), end="\n\n")
    rows = [
        (name, *measure(arguments.recording, flags, arguments.walls))
        for name, flags in variants.items()
        if name.endswith(tuple(arguments.only))
    ]
    print_table(HEADER, rows)


if __name__ == "__main__":
    main()
