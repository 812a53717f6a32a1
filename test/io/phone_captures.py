"""Writes frames as the phones' apps do. Poses are upright cameras in a world whose z is up."""

import json
import zipfile
from fractions import Fraction

import av
import cv2
import lzfse
import numpy as np
from scipy.spatial.transform import Rotation
from tiny_recordings import encoded, save

ARKIT_FROM_WORLD = np.array([[1, 0, 0, 0], [0, 0, 1, 0], [0, -1, 0, 0], [0, 0, 0, 1.0]])
DEVICE_FROM_OPTICAL = np.array([[0, -1, 0], [-1, 0, 0], [0, 0, -1.0]])


def stored(frame, pose, turns, shrink):
    """What a sensor sees that is rolled, so that its images need `turns` anticlockwise."""
    color, depth, camera = frame.color, frame.depth, frame.camera
    fx, fy, cx, cy = camera.fx, camera.fy, camera.cx, camera.cy
    for _ in range(turns):
        fx, fy, cx, cy = fy, fx, len(color) - 1 - cy, cx
        color, depth = np.rot90(color, -1), np.rot90(depth, -1)
        pose = pose @ np.array([[0, 1, 0, 0], [-1, 0, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]])
    size = (depth.shape[1] // shrink, depth.shape[0] // shrink)
    depth = cv2.resize(np.ascontiguousarray(depth), size, interpolation=cv2.INTER_NEAREST_EXACT)
    return np.ascontiguousarray(color), depth, (fx, fy, cx, cy), ARKIT_FROM_WORLD @ pose


def confidence(depth):
    """The sensor guesses 1 m wherever it measures nothing."""
    return np.where(depth > 0, depth, np.float32(1)), np.where(depth > 0, 2, 0).astype(np.uint8)


def save_video(path, images, first=-1, **options):
    """The app dates its first frame before zero, which hides it behind an edit list."""
    with av.open(str(path), "w", options=options) as container:
        settings = "log-level=none:keyint=4:min-keyint=4:bframes=0:qp=4:pools=none"
        stream = container.add_stream("libx265", 60, {"x265-params": settings})
        stream.height, stream.width = images[0].shape[:2]
        for number, image in enumerate(images):
            frame = av.VideoFrame.from_ndarray(image, "rgb24")
            frame.pts, frame.time_base = first + number, Fraction(1, 60)
            container.mux(stream.encode(frame))
        container.mux(stream.encode())


def save_stray_scanner(folder, frames, poses, turns=0, shrink=1, gravity=1.0):
    shots = [stored(frame, pose, turns, shrink) for frame, pose in zip(frames, poses, strict=True)]
    lines = ["timestamp, frame, x, y, z, qx, qy, qz, qw, fx, fy, cx, cy, distortion_center_x"]
    times = [frame.stamp_ns / 1e9 for frame in frames]
    for number, (_, depth, pinhole, pose) in enumerate(shots):
        depth, levels = confidence(depth)
        save(folder / f"depth/{number:06d}.png", np.rint(depth * 1000).astype(np.uint16))
        save(folder / f"confidence/{number:06d}.png", levels)
        values = [*pose[:3, 3], *Rotation.from_matrix(pose[:3, :3]).as_quat(), *pinhole]
        lines.append(f"{times[number]:.9f}, {number:06d}, {', '.join(map(str, values))}, ")
    save(folder / "odometry.csv", "\n".join(lines) + "\n")
    fx, fy, cx, cy = shots[-1][2]
    save(folder / "camera_matrix.csv", f"{fx}, 0.0, {cx}\n0.0, {fy}, {cy}\n0.0, 0.0, 1.0")
    save_video(folder / "rgb.mp4", [shot[0] for shot in shots])
    lines = ["timestamp, a_x, a_y, a_z, alpha_x, alpha_y, alpha_z"]
    rotations = Rotation.from_matrix([shot[3][:3, :3] for shot in shots])
    for number in range(len(shots) - 1):
        span = times[number + 1] - times[number]
        turn = (rotations[number].inv() * rotations[number + 1]).as_rotvec()
        for share in np.arange(0, 1, 0.01 / span):
            rotation = rotations[number] * Rotation.from_rotvec(share * turn)
            down = rotation.inv().apply([0, -gravity, 0])
            values = [*DEVICE_FROM_OPTICAL @ down, *DEVICE_FROM_OPTICAL @ turn / span]
            lines.append(", ".join(map(str, [times[number] + share * span, *values])))
    save(folder / "imu.csv", "\n".join(lines) + "\n")
    return folder


def save_record3d(path, frames, poses, turns=0, shrink=1, packing=zipfile.ZIP_STORED, omit=()):
    shots = [stored(frame, pose, turns, shrink) for frame, pose in zip(frames, poses, strict=True)]
    color, depth, (fx, fy, cx, cy), _ = shots[0]
    opengl = [shot[3] @ np.diag([1, -1, -1, 1]) for shot in shots]
    metadata = {
        **dict(zip(("h", "w", "dh", "dw"), (*color.shape[:2], *depth.shape), strict=True)),
        "K": [fx, 0, 0, 0, fy, 0, cx, cy, 1],
        "fps": 30,
        "poses": [[*Rotation.from_matrix(m[:3, :3]).as_quat(), *m[:3, 3]] for m in opengl],
        "frameTimestamps": [frame.stamp_ns / 1e9 for frame in frames],
        "perFrameIntrinsicCoeffs": [shot[2] for shot in shots],
    }
    with zipfile.ZipFile(path, "w", packing) as archive:
        archive.writestr("metadata", json.dumps({k: metadata[k] for k in metadata.keys() - omit}))
        for number, (color, depth, _, _) in enumerate(shots):
            depth, levels = confidence(depth)
            archive.writestr(f"rgbd/{number}.jpg", encoded(".jpg", color))
            archive.writestr(f"rgbd/{number}.conf", lzfse.compress(levels.tobytes()))
            archive.writestr(f"rgbd/{number}.depth", lzfse.compress(depth.tobytes()))
    return path
