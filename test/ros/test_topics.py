"""One mapping run, with each topic as an outside client sees it."""

from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import yaml
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import OccupancyGrid
from nav_msgs.msg import Path as PathMessage
from outside import LATCHED, Client, fill, matrix, points, positions, stamp_ns, up
from rcl_interfaces.srv import DescribeParameters, GetParameters
from rclpy.qos import DurabilityPolicy, ReliabilityPolicy
from scipy.spatial import KDTree
from sensor_msgs.msg import CameraInfo, Image, PointCloud2
from stand_ins import (
    LINK_FROM_OPTICAL,
    OPTICAL,
    RealSense,
    header,
    remappings,
    room_frame,
    room_pose,
    world_from_link,
)
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

from splat_slam_ros.core import se3
from splat_slam_ros.io.export.splat_files import PLY_FIELDS
from splat_slam_ros.settings.listing import list_settings

FRAMES = 30
LAST = FRAMES - 1
CLOUD_POINTS = 20_000
RVIZ = Path(__file__).resolve().parents[2] / "rviz" / "splat_slam.rviz"


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    settings = ["--set", f"ros.cloud_points={CLOUD_POINTS}", "--set", "ros.map_period=0.3"]
    with Client() as client, up(tmp_path_factory.mktemp("topics"), *remappings(), *settings):
        run = SimpleNamespace(client=client, camera=RealSense(client))
        run.tf = client.record(TFMessage, "/tf")
        run.obstacles = client.record(PointCloud2, "obstacles")
        run.ground = client.record(PointCloud2, "ground")
        run.camera.walk(range(FRAMES))
        assert client.call("save").success  # the map has caught up, and so have its corrections
        run.map_from_link = run.camera.locate(LAST)
        run.map_from_world = run.map_from_link @ se3.inverse(world_from_link(LAST))
        yield run


@pytest.fixture(scope="module")
def distance_to_room(run):
    """How far points in the map are from what the camera saw."""
    seen = []
    for index in (*range(0, FRAMES, 3), LAST):
        frame = room_frame(index)
        rows, columns = np.nonzero(frame.depth > 0)
        rays = (
            np.stack([columns, rows, np.ones(len(rows))]).T @ np.linalg.inv(frame.camera.matrix).T
        )
        local = (rays * frame.depth[rows, columns, None])[::3]
        seen.append(se3.transform_points(run.map_from_world @ room_pose(index), local))
    tree = KDTree(np.concatenate(seen))
    return lambda places: tree.query(places)[0]


def sent(run, parent, child):
    every = [each for message in run.tf for each in message.transforms]
    return [t for t in every if (t.header.frame_id, t.child_frame_id) == (parent, child)]


def test_odometry_follows_the_camera_from_its_tf_root(run):
    heard, indices = run.camera.odometry, run.camera.indices
    assert {(m.header.frame_id, m.child_frame_id) for m in heard} == {("odom", "camera_link")}
    assert {indices[stamp_ns(message)] for message in heard} == set(range(FRAMES))
    odom_from_world = matrix(heard[0].pose.pose) @ se3.inverse(world_from_link(0))
    for message in heard:
        truth = odom_from_world @ world_from_link(indices[stamp_ns(message)])
        assert se3.distance(se3.inverse(truth) @ matrix(message.pose.pose)) < 0.02


def test_odometry_has_a_twist_in_the_base_and_covariances(run):
    message = next(m for m in run.camera.odometry if run.camera.indices[stamp_ns(m)] == 25)
    truth = 15 * se3.log(se3.inverse(world_from_link(24)) @ world_from_link(25))
    twist = message.twist.twist
    measured = [getattr(part, axis) for part in (twist.linear, twist.angular) for axis in "xyz"]
    assert np.abs(measured - truth).max() < 0.25 * np.abs(truth).max()
    for covariance in (message.pose.covariance, message.twist.covariance):
        assert 0 < np.linalg.eigvalsh(covariance.reshape(6, 6)).min() < 1


def test_the_map_is_upright_with_the_floor_at_zero(run):
    assert run.camera.poses[-1].header.frame_id == "map"
    assert run.map_from_world[2] == pytest.approx([0, 0, 1, 0], abs=0.03)


def test_tf_composes_to_the_pose(run):
    stamp = stamp_ns(run.camera.poses[-1])
    run.tf.clear()
    run.camera.locate(LAST)
    run.client.happens(lambda: False, 0.3)
    upper = run.client.wait(lambda: sent(run, "map", "odom"))[-1]
    lower = run.client.wait(lambda: sent(run, "odom", "camera_link"))[-1]
    composed = matrix(upper.transform) @ matrix(lower.transform)
    assert composed == pytest.approx(matrix(run.camera.poses[-1].pose.pose), abs=5e-3)
    assert stamp_ns(upper) > stamp_ns(lower) > stamp


def test_map_to_odom_stays_fresh_without_frames(run):
    run.tf.clear()
    run.client.wait(lambda: len({stamp_ns(each) for each in sent(run, "map", "odom")}) > 5)


def test_diagnostics_give_the_state_rates_and_drops(run):
    run.camera.show(LAST)
    tracking = run.client.status("tracking")
    assert {"input_hz", "tracking_hz", "latency_ms", "dropped"} <= tracking.keys()
    assert int(tracking["frames"]) >= FRAMES and tracking["mapping_connected"] == "True"
    mapping = run.client.status("mapping")
    assert mapping["state"] == "mapping" and int(mapping["splats"]) > 1000
    assert run.client.status("loop_closure")["keyframes"] == mapping["keyframes"]


def test_path_and_graph_are_latched_and_hold_the_keyframes(run):
    paths = run.client.record(PathMessage, "path", LATCHED)
    graphs = run.client.record(MarkerArray, "graph", LATCHED)
    count = int(run.client.status("mapping")["keyframes"])
    run.client.wait(lambda: graphs and paths and len(paths[-1].poses) == count)
    assert count >= 3 and paths[-1].header.frame_id == "map"
    for pose in paths[-1].poses:
        truth = run.map_from_world @ room_pose(run.camera.indices[stamp_ns(pose)])
        assert matrix(pose.pose) == pytest.approx(truth, abs=0.03)
    run.client.wait(lambda: len(graphs[-1].markers[0].points) == count)
    assert [marker.ns for marker in graphs[-1].markers] == ["keyframes", "loops"]


def test_cloud_is_the_room_within_its_size_limit(run, distance_to_room):
    clouds = run.client.record(PointCloud2, "cloud", LATCHED)
    table = points(run.client.wait(lambda: clouds)[-1])
    assert clouds[-1].header.frame_id == "map" and 1000 < len(table) <= CLOUD_POINTS
    assert np.percentile(distance_to_room(positions(table)), 90) < 0.05
    floor = table[np.abs(table["z"]) < 0.02]
    assert np.median(np.abs(floor["normal_z"])) > 0.9
    colors = np.ascontiguousarray(table["rgb"]).view(np.uint8).reshape(-1, 4)[:, 2::-1]
    seen = np.mean([room_frame(index).color.mean(axis=(0, 1)) for index in range(FRAMES)], axis=0)
    assert colors.mean(axis=0) == pytest.approx(seen, abs=25)


def test_splats_add_up_to_the_map_and_resend_serves_a_late_client(run, distance_to_room):
    def blocks(heard):
        tables = {}
        for table in map(points, heard):
            tables |= {block: table[table["block"] == block] for block in set(table["block"])}
        return {block: rows for block, rows in tables.items() if not np.isnan(rows["x"][0])}

    def is_whole(heard):
        count = int(run.client.status("mapping")["splats"])
        return sum(map(len, blocks(heard).values())) == pytest.approx(count, rel=0.01)

    early = run.client.record(PointCloud2, "splats")
    run.client.wait(lambda: is_whole(early))
    assert points(early[0]).dtype.names == (*PLY_FIELDS, "block", "version")
    whole = np.concatenate(list(blocks(early).values()))
    assert np.median(distance_to_room(positions(whole))) < 0.03
    late = run.client.record(PointCloud2, "splats")
    assert run.client.call("resend").success
    run.client.wait(lambda: is_whole(late))
    assert points(late[-1])["version"].min() > points(early[0])["version"].max()


def test_renders_show_the_current_view_and_then_a_chosen_one(run):
    names = ("color", "depth", "normal")
    heard = {name: run.client.record(Image, f"render/{name}", 5) for name in names}
    infos = run.client.record(CameraInfo, "render/camera_info")

    def check(index):
        frame = room_frame(index)
        color, depth, normal = (heard[name][-1] for name in names)
        assert [each.encoding for each in (color, depth, normal)] == ["rgb8", "32FC1", "rgb8"]
        pixels = np.frombuffer(color.data, np.uint8).reshape(frame.color.shape)
        metres = np.frombuffer(depth.data, np.float32).reshape(frame.depth.shape)
        assert np.median(np.abs(pixels.astype(int) - frame.color)) < 15
        assert np.median(np.abs(metres - frame.depth)) < 0.03
        assert infos[-1].k == pytest.approx(frame.camera.matrix.ravel())

    run.client.wait(lambda: infos and all(heard.values()))
    assert heard["color"][-1].header.frame_id == OPTICAL
    check(LAST)
    request = PoseStamped(header=header(1234, "map"))
    fill(request.pose, run.map_from_world @ room_pose(3))
    run.client.send("render/pose", request)
    run.client.wait(lambda: all(stamp_ns(images[-1]) == 1234 for images in heard.values()))
    check(3)
    request.pose.orientation = type(request.pose.orientation)(w=0.0)
    run.client.send("render/pose", request)
    run.client.wait(lambda: heard["color"][-1].header.frame_id == OPTICAL)


@pytest.mark.parametrize("topic", ["grid", "/map"])
def test_grid_is_latched_and_marks_what_stands_on_the_floor(run, distance_to_room, topic):
    grids = run.client.record(OccupancyGrid, topic, LATCHED)
    grid = run.client.wait(lambda: grids)[-1]
    cells = np.reshape(grid.data, (grid.info.height, grid.info.width))
    assert grid.header.frame_id == "map" and set(cells.ravel()) == {-1, 0, 100}
    origin = matrix(grid.info.origin)[:2, 3]
    centres = origin + (np.argwhere(cells == 100)[:, ::-1] + 0.5) * grid.info.resolution
    heights = np.arange(0.15, 1.5, 0.1)
    gaps = [distance_to_room(np.insert(centres, 2, height, axis=1)) for height in heights]
    assert np.percentile(np.min(gaps, axis=0), 90) < 0.1


def test_obstacles_and_ground_come_in_the_cameras_frame(run):
    def heights(cloud):
        assert cloud.header.frame_id == OPTICAL
        pose = room_pose(run.camera.indices[stamp_ns(cloud)])
        return se3.transform_points(pose, positions(points(cloud)))[:, 2]

    above = heights(run.obstacles[-1])
    low, high = np.percentile(above, [5, 95])  # the band follows the local ground
    assert len(above) > 50 and low > 0.06 and high < 1.55
    assert np.abs(np.median(heights(run.ground[-1]))) < 0.03


@pytest.mark.parametrize("node", ["tracking", "mapping", "loop_closure"])
def test_every_setting_is_a_described_parameter(run, node):
    names = [setting.name for setting in list_settings()]
    reply = run.client.call(f"{node}/describe_parameters", DescribeParameters, names=names)
    assert [each.name for each in reply.descriptors if each.description] == names
    reply = run.client.call(f"{node}/get_parameters", GetParameters, names=["ros.cloud_points"])
    assert reply.values[0].integer_value == CLOUD_POINTS


def test_each_topic_in_the_rviz_view_exists_with_a_matching_qos(run):
    view = yaml.safe_load(RVIZ.read_text())["Visualization Manager"]
    kinds = {"Map": "OccupancyGrid", "PoseWithCovariance": "PoseWithCovarianceStamped"}
    displays = [display for display in view["Displays"] if "Topic" in display]
    assert len(displays) == 10
    for display in displays:
        topic, kind = display["Topic"], display["Class"].rpartition("/")[2]
        (offer,) = run.client.node.get_publishers_info_by_topic(topic["Value"])
        assert offer.topic_type.rpartition("/")[2] == kinds.get(kind, kind)
        assert offer.qos_profile.reliability == ReliabilityPolicy.RELIABLE
        is_latched = offer.qos_profile.durability == DurabilityPolicy.TRANSIENT_LOCAL
        assert is_latched == (topic["Durability Policy"] == "Transient Local")
    (tool,) = (tool for tool in view["Tools"] if tool["Class"].endswith("InitialPose"))
    (taker,) = run.client.node.get_subscriptions_info_by_topic(tool["Topic"]["Value"])
    assert taker.qos_profile.durability == DurabilityPolicy.VOLATILE


def test_a_covered_lens_silences_pose_and_shows_in_status_and_covariance(run):
    frame = room_frame(LAST)
    covered = type(frame)(0, 0 * frame.color, 0 * frame.depth, frame.camera)
    run.camera.show(LAST, covered)
    first = run.camera.stamp
    run.camera.show(LAST, covered)
    assert run.client.status("tracking")["state"] == "lost"
    assert stamp_ns(run.camera.poses[-1]) < first
    assert run.camera.odometry[-1].pose.covariance[0] >= 1e3
    link = run.camera.locate(LAST)
    assert link @ LINK_FROM_OPTICAL == pytest.approx(run.map_from_world @ room_pose(LAST), abs=0.03)
