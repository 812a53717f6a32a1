"""However the start of fr1/desk is stored, its frames are the same, bit for bit."""

import shutil
from itertools import islice

import numpy as np
import pytest
import yaml
from bag_writer import Messages, write_bag
from tiny_recordings import encoded, save

from splat_slam_ros.core.trajectory import format_stamp
from splat_slam_ros.io import open_source

COUNT = 4


class Clip:
    """Writes the first frames again under `folder`, which names no TUM sequence."""

    def __init__(self, original, frames, folder):
        self.original, self.frames, self.folder = original, frames, folder
        self.rows = {
            "rgb": [(format_stamp(frame.stamp_ns), ".jpg") for frame in frames],
            "depth": [(format_stamp(frame.depth_stamp_ns), ".png") for frame in frames],
        }

    def lines(self, kind):
        return [f"{stamp} {kind}/{stamp}{suffix}" for stamp, suffix in self.rows[kind]]

    def copy_images(self, **names):
        for kind, rows in self.rows.items():
            target = self.folder / names.get(kind, kind)
            target.mkdir(parents=True)
            for stamp, suffix in rows:
                shutil.copyfile(self.original / kind / (stamp + suffix), target / (stamp + suffix))

    def save_lists(self, rewrite="\n".join, encoding="utf-8"):
        self.copy_images()
        for kind in self.rows:
            text = "# file: 'rgbd_dataset_freiburg1_desk.bag'\n" + rewrite(self.lines(kind))
            (self.folder / f"{kind}.txt").write_bytes(text.encode(encoding))
        return self.folder

    def save_camera(self, **more):
        camera = self.frames[0].camera
        entries = {"K": camera.matrix.ravel().tolist(), "D": list(camera.distortion), **more}
        save(self.folder / "camera_info.yaml", yaml.safe_dump(entries))
        return self.folder


def saved_on_windows(clip):
    def rewrite(lines):
        rows = ["timestamp filename", "", *reversed(lines), ""]
        return "\r\n".join(rows).replace(" ", ",").replace("/", "\\")

    return clip.save_lists(rewrite, "utf-16")


def one_level_too_high(clip):
    return clip.save_lists().parent


def downloaded(clip):
    folder = clip.save_lists()
    return shutil.make_archive(folder.parent / "download", "gztar", folder.parent, folder.name)


def only_associations(clip):
    clip.copy_images()
    lines = map("\t".join, zip(clip.lines("depth"), clip.lines("rgb"), strict=True))
    save(clip.folder / "associations.txt", "\n".join(lines))
    return clip.save_camera()


def without_lists(clip):
    clip.copy_images(rgb="Color", depth="DEPTHS")
    return clip.save_camera(depth_scale=5000)


def converted(clip):
    for frame in clip.frames:
        save(clip.folder / f"images/{frame.stamp_ns}.png", frame.color)
        metres = np.where(frame.depth > 0, frame.depth, np.float32("inf"))
        save(clip.folder / f"depth/{frame.depth_stamp_ns}.npy", metres)
    return clip.save_camera()


def padded_bgra_bag(clip):
    make, entries = Messages(), []
    for frame in clip.frames:
        bgra = frame.color[..., [2, 1, 0, 0]]
        entries += [
            ("/cam/depth", make.image(frame.depth_stamp_ns, frame.depth.astype(">f4"), "32FC1")),
            ("/cam/image", make.image(frame.stamp_ns, bgra, "bgra8", padding=12)),
            ("/cam/camera_info", make.info(frame.stamp_ns, frame.camera)),
        ]
    return write_bag(clip.folder, "sqlite3", entries)


def compressed_ros1_bag(clip):
    make, entries = Messages(ros1=True), []
    for frame in clip.frames:
        picture = make.compressed(frame.stamp_ns, encoded(".png", frame.color), "png")
        entries += [
            ("/cam/camera_info", make.info(frame.stamp_ns, frame.camera)),
            ("/cam/image/compressed", picture),
            ("/cam/depth", make.image(frame.depth_stamp_ns, frame.depth, "32FC1")),
        ]
    return write_bag(clip.folder.with_suffix(".bag"), "ros1", entries, "LZ4")


@pytest.mark.parametrize(
    "vary",
    [
        *(saved_on_windows, one_level_too_high, downloaded, only_associations),
        *(without_lists, converted, padded_bgra_bag, compressed_ros1_bag),
    ],
)
def test_same_frames(fr1_desk, tmp_path, vary):
    clean = list(islice(open_source(fr1_desk), COUNT))
    source = open_source(vary(Clip(fr1_desk, clean, tmp_path / "mon bureau à Zürich")))
    for frame, twin in zip(source, clean, strict=True):
        assert (frame.stamp_ns, frame.depth_stamp_ns) == (twin.stamp_ns, twin.depth_stamp_ns)
        assert frame.camera == twin.camera
        assert np.array_equal(frame.color, twin.color)
        assert np.array_equal(frame.depth, twin.depth)
    assert not source.skipped
