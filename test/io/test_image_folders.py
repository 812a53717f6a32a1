import io
import json
import shutil
import struct
import tarfile
import threading
import tracemalloc
import zlib

import cv2
import numpy as np
import pytest
import tiny_recordings as tiny
from PIL import Image
from tiny_recordings import CAMERA, COUNT, INTRINSICS, NOMINAL_STAMPS, STAMPS, assert_frames, save

from splat_slam_ros.core.errors import InputError
from splat_slam_ros.io import open_source
from splat_slam_ros.io.decoding import images
from splat_slam_ros.io.recording import DamagedFrameError


@pytest.fixture
def tum(tmp_path):
    return tiny.save_tum(tmp_path / "my café")


def plain(folder, depth=tiny.millimetres, suffix="png"):
    return tiny.save_images(folder, "rgb/{i}.png", f"depth/{{i}}.{suffix}", depth)


def image_path(folder, kind, index):
    return folder / kind / f"{tiny.seconds(STAMPS[index])}.png"


def test_fr1_desk_has_573_pairs_and_its_published_camera(fr1_desk, tmp_path):
    renamed = tmp_path / "renamed"
    renamed.mkdir()
    for name in ("rgb", "depth", "rgb.txt", "depth.txt"):
        (renamed / name).symlink_to(fr1_desk / name)
    source = open_source(renamed)
    frame = next(iter(source))
    assert (len(source), source.warnings) == (573, [])
    assert (frame.stamp_ns, frame.depth_stamp_ns) == (1305031453359684000, 1305031453374112000)
    assert (frame.camera.fx, frame.camera.cy, frame.camera.distortion[4]) == (517.3, 255.3, 1.1633)
    stored = cv2.imread(str(fr1_desk / "depth/1305031453.374112.png"), cv2.IMREAD_UNCHANGED)
    assert np.allclose(frame.depth, stored / 5000)
    picture = cv2.imread(str(fr1_desk / "rgb/1305031453.359684.jpg"))[..., ::-1]
    assert np.abs(frame.color.astype(int) - picture).mean() < 0.5


def test_a_source_can_be_read_again_and_leaves_no_thread(tum):
    source, threads = open_source(tum), threading.active_count()
    next(iter(source))
    assert threading.active_count() == threads
    assert_frames(source)
    assert_frames(source)
    assert (len(source), source.skipped, source.warnings) == (COUNT, {}, [])


def test_start_stride_and_max_frames(tum):
    source = open_source(tum, start=2, stride=3, max_frames=3)
    assert len(source) == 3
    assert_frames(source, [2, 5, 8])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"start": COUNT}, "only 12 frames"),
        ({"stride": 0}, "--stride"),
        ({"max_frames": 0}, "--max-frames"),
        ({"depth_scale": 0}, "--depth-scale"),
        ({"depth_scale": 0.001}, "no camera gives"),
        ({"intrinsics": "60,61,30"}, "four numbers"),
        ({"intrinsics": (0, 0, 30, 24)}, "focal length"),
        ({"intrinsics": (0.9, 1.2, 0.5, 0.5)}, "in pixels"),
        ({"intrinsics": (525, 525, 319.5, 239.5)}, "another image size"),
        ({"topics": ["/color"]}, "only for bags"),
    ],
)
def test_bad_options_are_named(tum, options, words):
    with pytest.raises(InputError, match=words):
        open_source(tum, **options)


def test_missing_empty_and_ambiguous_paths(tmp_path):
    with pytest.raises(InputError, match="does not exist"):
        open_source(tmp_path / "nothing")
    with pytest.raises(InputError, match="is empty"):
        open_source(tmp_path)
    tiny.save_tum(tmp_path / "first")
    assert_frames(open_source(tmp_path))
    tiny.save_tum(tmp_path / "second")
    with pytest.raises(InputError, match="2 recordings: first, second"):
        open_source(tmp_path)


def test_home_folder(tum, monkeypatch):
    monkeypatch.setenv("HOME", str(tum.parent))
    assert_frames(open_source("~/my café"))


@pytest.mark.parametrize(
    "rewrite",
    [
        lambda text: text.encode("utf-8-sig"),
        lambda text: text.replace("\n", "\r\n").encode("utf-16"),
        lambda text: text.encode("utf-16-be"),
        lambda text: text.replace(" ", "\t").replace("\n", "\n\n").encode(),
        lambda text: text.replace("# ", "").replace(" ", ",").encode(),
        lambda text: text.replace("/", "\\").encode(),
        lambda text: text.replace(" rgb/", " C:\\Users\\me\\RGB\\").encode(),
        lambda text: "\n".join(reversed(text.splitlines())).encode(),
    ],
)
def test_lists_as_people_save_them(tum, rewrite):
    for name in ("rgb.txt", "depth.txt"):
        (tum / name).write_bytes(rewrite((tum / name).read_text()))
    assert_frames(open_source(tum))


@pytest.mark.parametrize(
    "order", ["{0} my rgb/{0}.png {0} depth/{0}.png", "{0} depth/{0}.png {0} my rgb/{0}.png"]
)
def test_only_associations(tum, order):
    (tum / "rgb").rename(tum / "my rgb")
    (tum / "rgb.txt").unlink()
    (tum / "depth.txt").unlink()
    save(tum / "associations.txt", "\n".join(order.format(tiny.seconds(t)) for t in STAMPS))
    assert_frames(open_source(tum))


@pytest.mark.parametrize("kind", ["gztar", "zip"])
def test_archive(tum, tmp_path, kind):
    assert_frames(open_source(shutil.make_archive(tmp_path / "a", kind, tum.parent, tum.name)))


def test_cut_off_archive_gives_what_it_holds(tum, tmp_path):
    names = [tum / name for name in ("camera.yaml", "rgb.txt", "depth.txt", "depth", "rgb")]
    with tarfile.open(tmp_path / "a.tgz", "w:gz") as tar:
        for name in names:
            tar.add(name, name.name)
    (tmp_path / "a.tgz").write_bytes((tmp_path / "a.tgz").read_bytes()[:-14_000])
    source = open_source(tmp_path / "a.tgz")
    assert_frames(source, range(10))
    assert source.skipped["cut-off archive"] == 1


@pytest.mark.parametrize(
    ("name", "size", "words"), [("../escaped", 0, "points out"), ("huge", 1 << 32, "expands")]
)
def test_harmful_archive_is_refused(tmp_path, name, size, words):
    member = tarfile.TarInfo(name)
    member.size = size
    (tmp_path / "a.tar").write_bytes(member.tobuf() + bytes(2048))
    with pytest.raises(InputError, match=words):
        open_source(tmp_path / "a.tar")


@pytest.mark.parametrize(
    ("color", "depth", "stamps"),
    [
        ("rgb/{i}.png", "depth/{i}.png", NOMINAL_STAMPS),
        ("Color/frame_{i:04d}.PNG", "DEPTHS/d{i}.tiff", NOMINAL_STAMPS),
        ("images/cam0_{i}_v2.bmp", "depth/cam1_{i}_v2.tif", NOMINAL_STAMPS),
        ("color_{i}.png", "depth_{i}.png", NOMINAL_STAMPS),
        ("rgb/{s}.png", "depth/{s}.png", STAMPS),
        ("rgb/{t}.png", "depth/d_{s}.png", STAMPS),
    ],
)
def test_plain_folder(tmp_path, color, depth, stamps):
    tiny.save_images(tmp_path, color, depth)
    save((tmp_path / color).parent / "._0.png", "what macOS leaves")
    source = open_source(tmp_path, intrinsics="60, 61, 30.5, 24.5")
    assert_frames(source, stamps=stamps)
    assert "taken to be in millimetres" in source.warnings[0]


@pytest.mark.parametrize("suffix", ["npy", "tiff"])
def test_float_depth(tmp_path, suffix):
    def metres(index):
        depth = tiny.millimetres(index).astype(np.float32) / 1000
        depth[0], depth[1] = np.nan, np.inf
        return depth

    source = open_source(plain(tmp_path, metres, suffix), intrinsics=CAMERA)
    assert_frames(source, stamps=NOMINAL_STAMPS)
    assert source.warnings == []


def test_pairing_by_name_and_by_order(tmp_path):
    for index, name in enumerate(["attic", "hall", "yard"]):
        save(tmp_path / f"rgb/{name}_color.png", tiny.color(index))
        save(tmp_path / f"depth/{name}-depth.png", tiny.millimetres(index))
        save(tmp_path / f"other/rgb/{index + 9}.png", tiny.color(index))
        save(tmp_path / f"other/depth/{index + 99}.png", tiny.millimetres(index))
    (tmp_path / "depth/hall-depth.png").unlink()
    assert_frames(open_source(tmp_path, intrinsics=CAMERA), [0, 2], NOMINAL_STAMPS)
    source = open_source(tmp_path / "other", intrinsics=CAMERA)
    assert_frames(source, range(3), NOMINAL_STAMPS)
    assert "paired in their order" in source.warnings[0]
    (tmp_path / "other/depth/99.png").unlink()
    with pytest.raises(InputError, match="3 colour and 2 depth"):
        open_source(tmp_path / "other", intrinsics=CAMERA)


OPEN3D = {"width": 64, "height": 48, "intrinsic_matrix": [60, 0, 0, 0, 61, 0, 30.5, 24.5, 1]}
ECHOED = (
    "height: 48\nwidth: 64\nd: []\nk:\n" + "".join(f"- {x}\n" for x in CAMERA.matrix.flat) + "---\n"
)
OPENCV = "%YAML:1.0\n---\n" + tiny.CAMERA_YAML.replace(
    "camera_matrix:", "camera_matrix: !!opencv-matrix"
)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("Camera_Info.YAML", tiny.CAMERA_YAML),
        ("d435_1234.yml", ECHOED),
        ("calibration.yml", OPENCV),
        ("intrinsic.json", json.dumps(OPEN3D, indent="\t")),
        ("K.txt", str(CAMERA.matrix)),
        ("intrinsics.txt", "60,0,30.5,0\n0,61,24.5,0\n0,0,1,0\n0,0,0,1\n"),
        ("intrinsics.csv", "fx;fy;cx;cy\n60;61;30,5;24,5\n"),
    ],
)
def test_calibration_files(tmp_path, name, text):
    save(plain(tmp_path) / name, text)
    assert_frames(open_source(tmp_path), stamps=NOMINAL_STAMPS)
    assert next(iter(open_source(tmp_path, intrinsics=tmp_path / name))).camera == CAMERA


def test_intrinsics_are_never_guessed(tum):
    (tum / "camera.yaml").unlink()
    with pytest.raises(InputError, match="--intrinsics"):
        open_source(tum)


def test_intrinsics_for_another_size(tum):
    source = open_source(tum, intrinsics=CAMERA.resized(128, 96))
    assert_frames(source)
    assert "scaled to fit" in source.warnings[0]
    with pytest.raises(InputError, match=r"128x72.*64x48"):
        open_source(tum, intrinsics=CAMERA.resized(128, 72))


def test_millimetres_in_tums_layout(tmp_path):
    near = open_source(tiny.save_tum(tmp_path / "near", lambda i: tiny.millimetres(i) // 2))
    assert np.median(next(iter(near)).depth) == pytest.approx(1.3, abs=0.05)
    assert "read at 1000 instead" in near.warnings[0]
    # At 2.6 m both units give a likely scene.
    far = tiny.save_tum(tmp_path / "far", tiny.millimetres)
    assert "--depth-scale 1000" in open_source(far).warnings[0]
    assert_frames(open_source(far, depth_scale=1000))


@pytest.mark.parametrize(
    ("depth", "suffix"),
    [(lambda i: tiny.millimetres(i) * 5, "png"), (lambda i: tiny.millimetres(i) * 1.0, "npy")],
)
def test_unit_with_one_answer_is_put_right(tmp_path, depth, suffix):
    source = open_source(plain(tmp_path, depth, suffix), intrinsics=INTRINSICS)
    assert_frames(source, stamps=NOMINAL_STAMPS)
    assert "instead" in source.warnings[0]


@pytest.mark.parametrize(
    ("depth", "suffix", "words"),
    [
        (lambda i: tiny.millimetres(i) // 1000, "png", "unit is unclear"),
        (lambda i: tiny.millimetres(i) / 10, "npy", "unit is unclear"),
        (lambda i: tiny.color(i)[..., 0], "png", "8-bit"),
        (tiny.color, "png", "colourised"),
        (tiny.color, "jpg", "JPEG"),
        (lambda i: tiny.millimetres(i)[:30], "png", "aligned to colour"),
    ],
)
def test_depth_without_an_answer_is_named(tmp_path, depth, suffix, words):
    with pytest.raises(InputError, match=words):
        open_source(plain(tmp_path, depth, suffix), intrinsics=INTRINSICS)


def test_stamps_that_never_meet(tum):
    text = (tum / "depth.txt").read_text()
    save(tum / "depth.txt", text.replace("\n13050314", "\n13050315"))
    with pytest.raises(InputError, match=r"never meet.*\+100.000 s"):
        open_source(tum)


def test_damage_costs_only_its_frames(tum):
    image_path(tum, "rgb", 0).unlink()
    image_path(tum, "depth", 3).write_bytes(image_path(tum, "depth", 3).read_bytes()[:-200])
    image_path(tum, "rgb", 5).write_bytes(tiny.encoded(".jpg", tiny.color(5))[:-200])
    image_path(tum, "rgb", 6).write_bytes(b"")
    save(image_path(tum, "depth", 8), tiny.millimetres(8) * 0)
    save(image_path(tum, "rgb", 10), tiny.color(10)[:20])
    lines = (tum / "rgb.txt").read_text().splitlines(keepends=True)
    save(tum / "rgb.txt", "".join([*lines, lines[2]]))
    source = open_source(tum)
    for _ in range(2):
        assert_frames(source, tiny.without(0, 3, 5, 6, 8, 10))
        assert source.skipped == {
            "missing image": 1,
            "damaged image": 3,
            "no valid depth": 1,
            "image of another size": 1,
            "repeated stamp": 1,
        }
    assert [number for number, _ in source.numbered()] == tiny.without(0, 3, 5, 6, 8, 10)


def test_a_missing_image_shifts_no_other_pair(tmp_path):
    (plain(tmp_path) / "depth/2.png").unlink()
    source = open_source(tmp_path, intrinsics=INTRINSICS)
    assert_frames(source, tiny.without(2), NOMINAL_STAMPS)
    assert source.skipped == {"missing image": 1}


def png_of(width, height, rows):
    def chunk(kind, data):
        return (
            struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))
        )

    header = chunk(b"IHDR", struct.pack(">IIBBBBB", width, height, 16, 0, 0, 0, 0))
    return b"\x89PNG\r\n\x1a\n" + header + chunk(b"IDAT", zlib.compress(rows)) + chunk(b"IEND", b"")


def test_png_short_cut_agrees_with_other_encoders():
    depth, adaptive = tiny.millimetres(0) * 21, io.BytesIO()
    Image.fromarray(depth).save(adaptive, "PNG")
    unfiltered = png_of(64, 48, b"".join(b"\0" + row.astype(">u2").tobytes() for row in depth))
    for data in (unfiltered, tiny.encoded(".png", depth), adaptive.getvalue()):
        assert np.array_equal(images.decode_depth(data, "depth"), depth)


def test_declared_sizes_are_refused_without_allocating():
    jpeg = bytearray(tiny.encoded(".jpg", tiny.color(0)))
    sides = jpeg.index(b"\xff\xc0") + 5
    jpeg[sides : sides + 4] = struct.pack(">HH", 60000, 60000)
    npy = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        npy, {"descr": "<f4", "fortran_order": False, "shape": (9**5, 9**5)}
    )
    cases = [
        (images.decode_color, bytes(jpeg)),
        (images.decode_color, b"P6 9000 9000 255 "),
        (images.decode_depth, png_of(60000, 60000, bytes(100))),
        (images.decode_depth, npy.getvalue()),
    ]
    Image.init()
    tracemalloc.start()
    for decode, data in cases:
        with pytest.raises(DamagedFrameError, match="limit is 1 to 8192"):
            decode(data, "image")
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 5 << 20


def test_pickled_array_is_not_loaded():
    npy = io.BytesIO()
    np.save(npy, np.full((4, 4), None))
    with pytest.raises(DamagedFrameError, match="array of object"):
        images.decode_depth(npy.getvalue(), "depth")


def test_a_name_that_only_resembles_tums_is_not_trusted_in_silence(tmp_path):
    folder = plain(tmp_path / "fr1")
    assert any(
        "freiburg1" in each and "--intrinsics" in each for each in open_source(folder).warnings
    )
    assert_frames(open_source(folder, intrinsics=INTRINSICS), stamps=NOMINAL_STAMPS)
