import numpy as np
import pytest
from command_line import splat_slam
from plyfile import PlyData
from sample_maps import random_map
from scipy.spatial.transform import Rotation

from splat_slam_ros.io.viewer import covariances
from splat_slam_ros.map.session.storage import save_session
from splat_slam_ros.settings.config import Config

ATLAS = random_map(3)
# The main piece: the last keyframe is in another.
ROWS = ATLAS.splats.rows()[ATLAS.splats.state["keyframe"][ATLAS.splats.rows()] < 3]
SPLATS = ATLAS.splats.params[ROWS][np.argsort(ATLAS.splats.params[ROWS, 0])]
POSITION, SCALE, COLOR = SPLATS[:, :3], np.exp(SPLATS[:, 7:9]), SPLATS[:, 10:13]
OPACITY = 1 / (1 + np.exp(-SPLATS[:, 9]))
AXES = Rotation.from_quat(SPLATS[:, [4, 5, 6, 3]]).as_matrix()


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return save_session(ATLAS, Config(), tmp_path_factory.mktemp("map")).parent


def test_an_independent_reader_gets_the_splats_back_from_the_ply(folder, tmp_path):
    splat_slam("export", folder, tmp_path / "new" / "map.PLY")
    rows = np.sort(PlyData.read(tmp_path / "new" / "map.PLY")["vertex"].data, order="x")
    assert " ".join(rows.dtype.names) == (
        "x y z nx ny nz f_dc_0 f_dc_1 f_dc_2 opacity scale_0 scale_1 scale_2 "
        "rot_0 rot_1 rot_2 rot_3"
    )
    table = rows.view("<f4").reshape(-1, 17)
    np.testing.assert_array_equal(table[:, :3], POSITION)
    np.testing.assert_allclose(table[:, 3:6], AXES[:, :, 2], atol=1e-5)
    np.testing.assert_allclose(0.5 + 0.28209479 * table[:, 6:9], COLOR, atol=1e-5)
    np.testing.assert_allclose(1 / (1 + np.exp(-table[:, 9])), OPACITY)
    np.testing.assert_allclose(np.exp(table[:, 10:12]), SCALE)
    assert np.exp(table[:, 12]).max() < 1e-4
    turned = Rotation.from_quat(table[:, [14, 15, 16, 13]]).as_matrix()
    np.testing.assert_allclose(turned, AXES, atol=1e-5)


def test_the_splat_file_is_what_gsplat_writes(folder, tmp_path):
    import torch
    from gsplat.exporter import splat2splat_bytes

    splat_slam("export", folder, tmp_path / "map.splat")
    log_scale = np.log(np.column_stack([SCALE, np.full(len(SCALE), 1e-5)]))
    inputs = (POSITION, log_scale, SPLATS[:, 3:7], SPLATS[:, 9], (COLOR - 0.5) / 0.28209479)
    theirs = splat2splat_bytes(*(torch.tensor(each, dtype=torch.float32) for each in inputs))
    row = np.dtype([("x", "<f4"), ("floats", "<f4", 5), ("bytes", "u1", 8)])
    ours, theirs = (
        np.sort(np.frombuffer(data, row), order="x")
        for data in ((tmp_path / "map.splat").read_bytes(), theirs)
    )
    np.testing.assert_allclose(ours["floats"], theirs["floats"], rtol=1e-5)
    np.testing.assert_allclose(ours["bytes"].astype(int), theirs["bytes"], atol=1)


def test_open3d_reads_the_solid_splats_from_the_pcd(folder, tmp_path):
    import open3d

    splat_slam("export", folder, tmp_path / "map.pcd")
    cloud, solid = open3d.io.read_point_cloud(str(tmp_path / "map.pcd")), OPACITY >= 0.3
    order = np.argsort(np.asarray(cloud.points)[:, 0])
    np.testing.assert_array_equal(np.asarray(cloud.points)[order], POSITION[solid])
    np.testing.assert_allclose(np.asarray(cloud.normals)[order], AXES[solid, :, 2], atol=1e-5)
    np.testing.assert_allclose(np.asarray(cloud.colors)[order], COLOR[solid].clip(0, 1), atol=0.003)


def test_the_viewer_gets_each_splats_shape():
    expected = np.einsum("nik,nk,njk->nij", AXES[:, :, :2], SCALE**2, AXES[:, :, :2])
    np.testing.assert_allclose(covariances(SPLATS), expected, atol=1e-7)


def test_a_file_is_kept_without_force_and_an_unknown_kind_is_named(folder, tmp_path):
    (tmp_path / "mine.ply").write_text("mine")
    assert "--force" in splat_slam("export", folder, tmp_path / "mine.ply", expect=2)
    assert (tmp_path / "mine.ply").read_text() == "mine"
    assert "150 splats" in splat_slam("export", folder, tmp_path / "mine.ply", "--force")
    assert ".splat" in splat_slam("export", folder, tmp_path / "map.obj", expect=2)
