"""`splat-slam doctor`"""

import os
import sys
from dataclasses import dataclass

import typer

_TIMEOUT = 180  # seconds; a first import of torch from an SD card is slow
_LIBRARIES = "numpy scipy cv2 PIL av deflate evo lz4 lzfse plyfile pydantic rich rosbags"


@dataclass(frozen=True)
class Part:
    name: str
    probe: str  # a function of doctor_probes.py, and its arguments
    advice: str  # where the probe fails; {apt} and {pip} become commands
    required: bool = False


PARTS = (
    Part(
        "libraries",
        f"modules {_LIBRARIES} simplejpeg yaml zstandard",
        "In the checkout, run: {pip} -r requirements.txt",
        required=True,
    ),
    Part("GTSAM", "gtsam", "GTSAM 4.2 needs NumPy 1: {pip} gtsam 'numpy<2'", required=True),
    Part(
        "cpu back end",
        "rasterizer cpu",
        "With g++ and Python's headers installed, run in the checkout: {pip} --no-deps .",
        required=True,
    ),
    Part("cuda back end", "rasterizer cuda", "The CPU is used. For a GPU, see docs/cuda.md."),
    Part(
        "Open3D",
        "modules open3d",
        "For `mesh`, `synth` and surface metrics: sudo apt install libegl1 libgl1 libgomp1 "
        "libusb-1.0-0; then, in the checkout: {pip} -r requirements.txt",
    ),
    Part("PyTorch", "modules torch", "For `rasterize` and the neural parts: {pip} torch"),
    Part("viser", "modules viser", "For `view`: {pip} viser"),
    Part("ROS 2 nodes", "ros_node", "`run` maps recordings and bags without ROS."),
    Part(
        "ros2 launch",
        "launch",
        "Source a colcon workspace that holds this package (docs/install.md), or use `up`.",
    ),
    Part(
        "message_filters",
        "ros_helper message_filters ApproximateTimeSynchronizer",
        "Our own pairing of stamps is used in its place.",
    ),
    Part("tf2_ros", "ros_helper tf2_ros Buffer", "Our own transform tree is used in its place."),
    Part("cv_bridge", "ros_helper cv_bridge CvBridge", "Our own decoding is used in its place."),
    Part(
        "RealSense driver",
        "ros_package realsense2_camera",
        "For realsense.launch.py: {apt}realsense2-camera",
    ),
    Part("RViz", "ros_package rviz2", "To watch the map grow: {apt}rviz2"),
    Part("Nav2", "ros_package nav2_bt_navigator", "For navigation.launch.py: {apt}navigation2"),
)


def examine(part: Part) -> tuple[bool, str]:
    """Whether the part works, and what was found or went wrong."""
    import subprocess

    program = [sys.executable, "-m", "splat_slam_ros.cli.doctor_probes", *part.probe.split()]
    try:
        result = subprocess.run(
            program, capture_output=True, text=True, errors="replace", timeout=_TIMEOUT, check=False
        )
    except subprocess.TimeoutExpired:
        return False, f"no answer in {_TIMEOUT} s"
    if result.returncode < 0:
        return False, f"it crashed with signal {-result.returncode}"
    works = result.returncode == 0
    lines = (result.stdout if works else result.stderr.strip()).splitlines()
    return works, lines[-1] if lines else ""


def command() -> None:
    """Say which back ends and ROS parts work, and what to install."""
    import platform
    from concurrent.futures import ThreadPoolExecutor

    commands = {
        "apt": f"sudo apt install ros-{os.environ.get('ROS_DISTRO', 'jazzy')}-",
        "pip": f"{sys.executable} -m pip install",
    }
    print(f"Python {platform.python_version()} on {platform.machine()}: {sys.executable}\n")
    broken = []
    with ThreadPoolExecutor(min(4, os.cpu_count() or 1)) as pool:
        for part, (works, detail) in zip(PARTS, pool.map(examine, PARTS), strict=True):
            state = "ok" if works else "BROKEN" if part.required else "no"
            print(f"{state:7}{part.name:18}{detail}".rstrip(), flush=True)
            if not works:
                print(f"{'':25}{part.advice.format(**commands)}", flush=True)
            if part.required and not works:
                broken.append(part.name)
    if broken:
        print(f"\nMapping will not work until this is put right: {', '.join(broken)}.")
        raise typer.Exit(1)
    print("\nAll that mapping a recording needs is here.")
