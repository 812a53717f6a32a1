"""Open3D's tensor dense SLAM on a list of image pairs. `versus_open3d.py` runs this.

The job gives the image size, the voxel and the range; the rest follows Open3D's own example. It
prints one line of JSON when the last frame is in the map. The held-out views come after, untimed.
"""

import faulthandler
import json
import sys
import time
from pathlib import Path

import numpy as np
import open3d as o3d

BLOCK_SIDE = 16
BLOCKS = 10_000  # the table grows when it needs to
MIN_DEPTH_M = 0.1
ODOMETRY_DISTANCE_M = 0.07
TRUNCATION_VOXELS = 8.0
HUNG_SECONDS = 20  # its ray casting now and then never returns
CPU = o3d.core.Device("CPU:0")


class DenseSlam:
    def __init__(self, job):
        self.size = job["width"], job["height"]
        self.scale, self.range, self.shrink = job["depth_scale"], job["range"], int(job["shrink"])
        self.matrix = o3d.core.Tensor(job["matrix"], o3d.core.float64)
        self.pose = o3d.core.Tensor(np.eye(4))
        self.model = o3d.t.pipelines.slam.Model(job["voxel"], BLOCK_SIDE, BLOCKS, self.pose, CPU)
        small = np.array(job["matrix"])
        small[:2] /= self.shrink
        small = o3d.core.Tensor(small)
        height, width = (side // self.shrink for side in self.size[::-1])
        self.frame, self.view = (
            o3d.t.pipelines.slam.Frame(height, width, small, CPU) for _ in range(2)
        )
        self.count = 0

    def track(self, color, depth):
        """The camera's pose, or None where odometry fails."""
        for name, image in (("color", color), ("depth", depth)):
            if self.shrink > 1:
                pixels = image.as_tensor().numpy()[:: self.shrink, :: self.shrink]
                image = o3d.t.geometry.Image(o3d.core.Tensor.from_numpy(pixels.copy()))
            self.frame.set_data_from_image(name, image)
        if self.count:
            try:
                result = self.model.track_frame_to_model(
                    self.frame, self.view, self.scale, self.range, ODOMETRY_DISTANCE_M
                )
            except RuntimeError:
                return None
            self.pose = self.pose @ result.transformation
        self.model.update_frame_pose(self.count, self.pose)
        self.count += 1
        return self.pose.numpy().copy()

    def integrate(self):
        self.model.integrate(self.frame, self.scale, self.range, TRUNCATION_VOXELS)

    def predict(self):
        self.model.synthesize_model_frame(
            self.view, self.scale, MIN_DEPTH_M, self.range, TRUNCATION_VOXELS, False
        )

    def render(self, pose, depth):
        """Colour (uint8) and depth (metres). The input's depth only picks the blocks to cast."""
        grid, extrinsic = self.model.voxel_grid, o3d.core.Tensor(np.linalg.inv(pose))
        blocks = grid.compute_unique_block_coordinates(
            depth, self.matrix, extrinsic, self.scale, self.range, TRUNCATION_VOXELS
        )
        view = grid.ray_cast(
            blocks,
            self.matrix,
            extrinsic,
            *self.size,
            render_attributes=["color", "depth"],
            depth_scale=1.0,
            depth_min=MIN_DEPTH_M,
            depth_max=self.range,
            weight_threshold=1.0,
        )
        color = np.rint(np.nan_to_num(view["color"].numpy()).clip(0, 1) * 255).astype(np.uint8)
        return color, view["depth"].numpy()[..., 0]


def peak_rss_mb():
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1024


def main(folder):
    job = json.loads((folder / "job.json").read_text())
    slam, read = DenseSlam(job), o3d.t.io.read_image
    poses, track_ms = {}, []
    for number, pair in enumerate(job["pairs"]):
        faulthandler.dump_traceback_later(HUNG_SECONDS, exit=True)
        color, depth = read(pair["color"]), read(pair["depth"])
        start = time.perf_counter()
        pose = slam.track(color, depth)
        track_ms.append((time.perf_counter() - start) * 1000)
        if pose is not None:
            poses[number] = pose
            if not pair["held_out"]:
                slam.integrate()
            slam.predict()
    faulthandler.cancel_dump_traceback_later()
    np.savez(folder / "poses.npz", numbers=list(poses), poses=list(poses.values()))
    usage = {
        "cpu_seconds": time.process_time(),
        "peak_rss_mb": peak_rss_mb(),
        "track_ms_median": float(np.median(track_ms)),
    }
    print(json.dumps(usage), flush=True)

    for number, pose in poses.items():
        if (pair := job["pairs"][number])["held_out"]:
            color, depth = slam.render(pose, read(pair["depth"]))
            np.savez(folder / f"view-{number}.npz", color=color, depth=depth)


if __name__ == "__main__":
    main(Path(sys.argv[1]))
