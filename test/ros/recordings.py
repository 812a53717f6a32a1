"""Short recordings to play."""

import numpy as np
from bag_writer import Messages, write_bag
from stand_ins import millimetres

from splat_slam_ros.synth import files, generate, wheeled_robot

FRAMES = 20


def write_room(folder):
    files.write_recording(generate("room", frames=FRAMES, size=(320, 240)), folder, lambda _: None)
    return folder


def write_robot_bag(path):
    run, make = wheeled_robot(frames=FRAMES, size=(320, 240), clean=True), Messages()
    links = (("base_link", "optical", run.base_from_camera), ("base_link", "imu", np.eye(4)))
    entries = [("/tf_static", make.transforms(0, *links))]
    for frame, wheels in zip(run.recording, run.odom_from_base, strict=True):
        stamp = frame.stamp_ns
        entries += [
            ("/tf", make.transforms(stamp, ("odom", "base_link", wheels))),
            ("/imu", make.imu(stamp, (0.0, 0.0, 0.0), (0.0, 0.0, 9.8))),
            ("/camera/color/camera_info", make.info(stamp, frame.camera)),
            ("/camera/color/image_raw", make.image(stamp, frame.color, "rgb8")),
            ("/camera/depth/image_raw", make.image(stamp, millimetres(frame.depth), "16UC1")),
        ]
    return write_bag(path, "mcap", entries), run
