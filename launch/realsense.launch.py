"""Maps with an Intel RealSense camera. Starts its driver, unless one is running."""

import re
import time
from dataclasses import replace
from pathlib import Path

import rclpy
from ament_index_python.packages import get_package_share_directory
from launch.actions import GroupAction, IncludeLaunchDescription, LogInfo, SetEnvironmentVariable
from launch.launch_description_sources import PythonLaunchDescriptionSource
from launch_ros.actions import SetRemap

from splat_slam_ros.core.errors import InputError
from splat_slam_ros.ros.environment import dds_environment
from splat_slam_ros.ros.launching import describe, is_installed

DRIVER = "realsense2_camera"
DISCOVERY_SECONDS = 1.5
ARGUMENTS = {
    "driver": ("auto", "true starts the driver, false attaches to one; auto looks for one first."),
    "camera": ("camera/camera", "The driver's namespace and name."),
    "serials": ("", "Serial numbers, with commas between. Camera 2 is named camera2, and so on."),
    "profile": ("640,480,30", "Width, height and rate of both images, for a driver started here."),
    "imu": ("false", "Use the camera's IMU, as in a D435i or a D455."),
}


def has_publisher(topic):
    context = rclpy.Context()
    context.init([])
    node = rclpy.create_node("_splat_slam_probe", context=context)
    deadline = time.monotonic() + DISCOVERY_SECONDS
    while not (found := node.count_publishers(topic) > 0) and time.monotonic() < deadline:
        time.sleep(0.05)
    node.destroy_node()
    context.shutdown()
    return found


def driver(launch, bringup, prefix, serial):
    color = bringup.topics[f"{prefix}color/image"]
    is_auto = launch["driver"].lower() == "auto"
    if not (is_auto or launch.is_on("driver")) or "tracking" not in bringup.nodes:
        return LogInfo(msg="The camera's driver is not started.")
    if not is_installed(DRIVER):
        problem = f"{DRIVER} is not installed (sudo apt install ros-$ROS_DISTRO-realsense2-camera)"
        if is_auto:
            return LogInfo(msg=f"{problem}; waiting for a driver that runs elsewhere.")
        raise InputError(f"{problem}.")
    if is_auto and has_publisher(bringup.topics[f"{prefix}color/camera_info"]):
        return LogInfo(msg=f"Using the driver that publishes {color}.")
    namespace, _, name = color.removesuffix("/color/image_raw").rpartition("/")
    options = {
        "camera_namespace": namespace or "/",
        "camera_name": name,
        "align_depth.enable": "true",
        "enable_sync": "true",
        "rgb_camera.color_profile": launch["profile"],
        "depth_module.color_profile": launch["profile"],  # a D405's colour
        "depth_module.depth_profile": launch["profile"],
    }
    if serial:
        options["serial_no"] = f"_{serial}"  # the driver drops the _, which keeps it a string
    if launch.is_on("imu") and not prefix:
        options |= {"enable_gyro": "true", "enable_accel": "true", "unite_imu_method": "2"}
    file = Path(get_package_share_directory(DRIVER), "launch", "rs_launch.py")
    source = PythonLaunchDescriptionSource(str(file))
    remappings = [SetRemap(*rule) for rule in bringup.robot_remappings().items()]
    # The driver warns of each argument that it does not know, so ours are kept from it.
    include = IncludeLaunchDescription(source, launch_arguments=options.items())
    # Shared memory belongs to the sender. With the default segment, a third of the images are lost.
    profile = [SetEnvironmentVariable(*variable) for variable in dds_environment().items()]
    return GroupAction([*profile, *remappings, include], forwarding=False)


def serial_numbers(launch):
    serials = [each.lstrip("_") for each in re.split(r"[\s,]+", launch["serials"]) if each]
    if len(set(serials)) < len(serials) or not all(map(str.isalnum, serials)):
        raise InputError(
            f"serials:={launch['serials']} is no list of different serial numbers; write them with "
            "commas between, as rs-enumerate-devices -s prints them."
        )
    return serials or [""]


def build(launch):
    camera, serials = launch["camera"].rstrip("/"), serial_numbers(launch)
    numbers = range(2, len(serials) + 1)
    drivers = {"": camera} | {f"camera{n}/": f"{camera}{n}" for n in numbers}
    topics = {"imu": f"{camera}/imu" if launch.is_on("imu") else ""}
    for prefix, name in drivers.items():
        topics |= {
            f"{prefix}color/image": f"{name}/color/image_raw",
            f"{prefix}color/camera_info": f"{name}/color/camera_info",
            f"{prefix}depth/image": f"{name}/aligned_depth_to_color/image_raw",
        }
    bringup = launch.bringup(topics)
    if numbers:
        extra = {"ros.extra_cameras": ",".join(f"camera{n}" for n in numbers)}
        bringup = replace(bringup, settings={**bringup.settings, **extra})
    started = [driver(launch, bringup, *each) for each in zip(drivers, serials, strict=True)]
    return [*launch.actions(bringup), *started]


def generate_launch_description():
    return describe(ARGUMENTS, build)
