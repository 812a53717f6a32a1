"""SPZ, GLB and COLMAP, each read back by a library that knows nothing of ours."""

from dataclasses import replace

import cv2
import numpy as np
import pytest
import sample_maps
from command_line import splat_slam
from sample_maps import WALL_X, add_keyframe, add_splats, facing_wall, wall_color, wall_splats
from scipy.spatial.transform import Rotation

from splat_slam_ros.core import se3
from splat_slam_ros.core.camera import Camera
from splat_slam_ros.core.frame import Frame
from splat_slam_ros.core.lens import covering_pinhole, distort
from splat_slam_ros.core.messages import Correction
from splat_slam_ros.core.pinhole import pixel_rays
from splat_slam_ros.io.export import texture
from splat_slam_ros.io.export.simplification import with_holes_closed
from splat_slam_ros.io.export.splat_files import main_splats
from splat_slam_ros.io.map_renderer import MapRenderer
from splat_slam_ros.map.atlas import Atlas
from splat_slam_ros.map.session.storage import save_session
from splat_slam_ros.settings.config import Config

CAMERA = Camera(160, 120, 420, 420, 78, 61, (0.3, 0.1, 0.004, 0))
MAP_FROM_Y_UP = Rotation.from_euler("x", 90, degrees=True).as_matrix()
# Along the wall: y, the image's gain, and its blur. The second and the last are blurred.
VIEWS = [(0.0, 1.0, 0), (0.15, 1.0, 3), (0.3, 0.75, 0), (0.6, 1.0, 0), (1.5, 1.0, 3)]
MOVED = se3.exp(np.array([0.3, -0.2, 0.1, 0.02, 0.05, 0.3]))


def paper(points):
    """The splats' colours, with a pattern far finer than they are."""
    return wall_color(points) + 0.1 * (np.sin(90 * points[..., 1:2]) * np.sin(70 * points[..., 2:]))


def papered_wall():
    atlas, pinhole = Atlas(), covering_pinhole(CAMERA)
    for number, (y, gain, blur) in enumerate(VIEWS):
        pose = facing_wall(y)
        points = se3.transform_points(pose, WALL_X * pixel_rays(pinhole))
        color = distort((255 * gain * paper(points)).astype(np.float32), CAMERA)
        color = cv2.GaussianBlur(color, (0, 0), blur) if blur else color
        depth = np.full((120, 160), WALL_X, np.float32)
        add_keyframe(atlas, Frame(10**9 * number, color.round().astype("u1"), depth, CAMERA), pose)
    add_splats(atlas, wall_splats(), 0)
    return atlas


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A loop has moved the whole map since its keyframes were made."""
    atlas = papered_wall()
    before = atlas.poses.as_correction()
    poses = MOVED @ atlas.poses.stack(list(range(len(VIEWS))))
    atlas.correct(Correction(1, before.keyframes, poses, before.pieces, ()))
    return save_session(atlas, Config(), tmp_path_factory.mktemp("wall")).parent


def on_wall(points):
    return se3.transform_points(se3.inverse(MOVED), np.asarray(points, float))


@pytest.mark.parametrize("distance", [0, 5000])
def test_gsply_reads_the_splats_upright_from_the_spz(tmp_path, distance, monkeypatch):
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    import gsply

    atlas = sample_maps.random_map(3)
    far = wall_splats()[:1]
    far[0, 0] = distance
    add_splats(atlas, far, 0)
    splat_slam("export", save_session(atlas, Config(), tmp_path).parent, tmp_path / "map.spz")
    splats, read = np.concatenate(list(main_splats(atlas))), gsply.read_spz(tmp_path / "map.spz")
    positions = read.means @ MAP_FROM_Y_UP.T
    splats = splats[np.linalg.norm(splats[:, :3] - positions[:, None], axis=2).argmin(axis=1)]
    assert len(np.unique(splats, axis=0)) == 151
    np.testing.assert_allclose(positions, splats[:, :3], atol=0.001 if distance else 0.00013)
    np.testing.assert_allclose(read.scales[:, :2], splats[:, 7:9], atol=1 / 31)
    assert np.exp(read.scales[:, 2]).max() < 1e-4
    np.testing.assert_allclose(np.tanh(read.opacities / 2), np.tanh(splats[:, 9] / 2), atol=0.005)
    colors = 0.5 + 0.28209479 * read.sh0
    np.testing.assert_allclose(colors.clip(0, 1), splats[:, 10:13].clip(0, 1), atol=0.004)
    axes = MAP_FROM_Y_UP @ Rotation.from_quat(read.quats[:, [1, 2, 3, 0]]).as_matrix()
    wanted = Rotation.from_quat(splats[:, [4, 5, 6, 3]]).as_matrix()
    np.testing.assert_allclose(axes, wanted, atol=0.005)


def test_trimesh_finds_the_sharp_keyframes_pattern_on_the_glb(folder, tmp_path):
    import trimesh

    splat_slam("export", folder, tmp_path / "map.glb")
    (mesh,) = trimesh.load(tmp_path / "map.glb").geometry.values()
    centres = on_wall(mesh.triangles_center @ MAP_FROM_Y_UP.T)
    assert np.abs(centres[:, 0] - WALL_X).max() < 0.01
    assert (mesh.face_normals @ MAP_FROM_Y_UP.T @ MOVED[:3, 0] < 0).mean() > 0.99
    picture = np.asarray(mesh.visual.material.baseColorTexture)
    u, v = mesh.visual.uv[mesh.faces].mean(axis=1).T
    colors = picture[((1 - v) * len(picture)).astype(int), (u * picture.shape[1]).astype(int)]
    errors = np.abs(colors / 255 - paper(centres)).mean(axis=1)
    # The splats' own colour is off by 0.04, and the darker keyframe by 0.12.
    for low in np.arange(-0.3, 0.85, 0.1):
        strip = (np.abs(centres[:, 1] - low - 0.05) < 0.05) & (np.abs(centres[:, 2]) < 0.25)
        assert errors[strip].mean() < 0.018


def test_a_texture_that_would_be_too_large_shrinks_and_the_unseen_keeps_its_colour(monkeypatch):
    monkeypatch.setattr(texture, "_SIDE", 300)
    seen = [[WALL_X, -0.3, -0.2], [WALL_X, 0, 0.2], [WALL_X, 0.3, -0.2]]
    vertices = np.array([*seen, *np.add(seen, [1, 0, 0])])
    colors, faces = np.tile([0.2, 0.8, 0.4], (6, 1)), np.arange(6).reshape(2, 3)
    mesh = texture.texture_mesh(MapRenderer(papered_wall()), vertices, colors, faces, print)
    texels = mesh.uvs[mesh.faces] * mesh.texture.shape[1::-1]
    assert texels.max() < 300 and np.ptp(texels[0, :, 0]) < 100
    column, row = texels[1, 0].astype(int)
    assert mesh.texture[row, column].tolist() == [51, 204, 102]


def test_a_small_hole_is_closed_and_the_outer_rim_is_not():
    points = np.c_[np.indices((8, 8)).reshape(2, -1).T, np.zeros(64)]
    cells = [8 * x + y for x in range(7) for y in range(7) if (x, y) not in ((3, 3), (3, 4))]
    faces = np.array([[[c, c + 8, c + 9], [c, c + 9, c + 1]] for c in cells]).reshape(-1, 3)
    points, faces = with_holes_closed(points, faces, widest=3)
    a, b, c = points[faces].transpose(1, 0, 2)
    areas = np.cross(b - a, c - a)[:, 2] / 2
    assert areas.min() > 0 and areas.sum() == pytest.approx(49)


def test_pycolmap_reads_sharp_images_that_agree_with_the_poses_and_points(folder, tmp_path):
    pycolmap = pytest.importorskip("pycolmap", reason="it has no wheels for aarch64")
    splat_slam("export", folder, tmp_path / "project", "--format", "colmap")
    model = pycolmap.Reconstruction(tmp_path / "project/sparse/0")
    names = sorted(image.name for image in model.images.values())
    # The blurred view that no other can stand in for stays.
    assert names == [f"keyframe_{number:06d}.jpg" for number in (0, 2, 3, 4)]
    points = on_wall([point.xyz for point in model.points3D.values()])
    colors = np.array([point.color for point in model.points3D.values()]) / 255
    assert len(points) == len(wall_splats())
    np.testing.assert_allclose(colors, wall_color(points), atol=0.003)
    model.update_point_3d_errors()
    assert model.compute_num_observations() > 500
    assert model.compute_mean_reprojection_error() < 1e-3
    image = model.find_image_with_name(names[2])
    pose = np.vstack([image.cam_from_world().inverse().matrix(), [0, 0, 0, 1]])
    np.testing.assert_allclose(pose, MOVED @ facing_wall(0.6), atol=1e-9)
    rays = image.camera.cam_from_img(np.indices((120, 160))[::-1].reshape(2, -1).T + 0.5)
    seen = on_wall(se3.transform_points(pose, WALL_X * np.c_[rays, np.ones(len(rays))]))
    picture = cv2.imread(str(tmp_path / "project/images" / image.name))[..., ::-1] / 255
    assert np.abs(picture.reshape(-1, 3) - paper(seen)).mean() < 0.006


def test_a_rolling_shutters_skew_is_taken_out_of_the_images(tmp_path):
    camera, atlas = replace(CAMERA, distortion=()), Atlas()
    points = se3.transform_points(facing_wall(), WALL_X * pixel_rays(camera))
    # At 2 m/s to the right, which is −y, with 30 ms from the first row to the last.
    skewed = points - np.linspace(-0.03, 0.03, 120)[:, None, None] * [0, 1, 0]
    color, depth = (255 * paper(skewed)).round().astype("u1"), np.full((120, 160), WALL_X)
    velocity = np.array([2.0, 0, 0, 0, 0, 0])
    add_keyframe(atlas, Frame(0, color, depth, camera), facing_wall(), velocity=velocity)
    add_splats(atlas, wall_splats(), 0)
    atlas.correct(replace(atlas.poses.as_correction(), version=1, readout=0.03))
    saved = save_session(atlas, Config(), tmp_path).parent
    splat_slam("export", saved, tmp_path / "project", "--format", "colmap")
    picture = cv2.imread(str(tmp_path / "project/images/keyframe_000000.jpg"))[..., ::-1] / 255
    assert np.abs(picture - paper(points))[:, 8:-8].mean() < 0.006


def test_a_project_replaces_only_its_own_files_and_only_with_force(folder, tmp_path):
    (tmp_path / "images").mkdir()
    for name in ("mine.jpg", "keyframe_000099.jpg"):
        (tmp_path / "images" / name).write_text("old")
    assert "--force" in splat_slam("export", folder, tmp_path, "--format", "colmap", expect=2)
    assert "4 images" in splat_slam("export", folder, tmp_path, "--format", "COLMAP", "--force")
    assert (tmp_path / "images/mine.jpg").exists()
    assert not (tmp_path / "images/keyframe_000099.jpg").exists()


@pytest.mark.parametrize(
    ("name", "flags", "words"),
    [
        ("project", [], "--format colmap"),
        ("map.ply", ["--format", "colmap"], "give a folder"),
        ("map.ply", ["--format", "spz"], "end it in .spz"),
        ("project", ["--format", "nerf"], "give colmap"),
    ],
)
def test_a_format_that_does_not_fit_is_named(folder, tmp_path, name, flags, words):
    assert words in splat_slam("export", folder, tmp_path / name, *flags, expect=2)
    assert not list(tmp_path.iterdir())
