import numpy as np
import pytest

from splat_slam_ros.core import se3, text_files
from splat_slam_ros.core.errors import InputError
from splat_slam_ros.core.trajectory import (
    format_stamp,
    parse_stamp,
    read_trajectory,
    write_trajectory,
)

POSES = "1305031449.7996 1 2 3 0 0 0.6 0.8\n1305031450.000000001 4 5 6 0 0 0 1\n"


@pytest.fixture
def saved(tmp_path):
    def save(content):
        (tmp_path / "file").write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / "file"

    return save


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(saved, encoding, end):
    assert text_files.read_text(saved(f"café{end}1 2{end}".encode(encoding))) == "café\n1 2\n"


def test_binary_and_oversized_files_are_refused(saved):
    with pytest.raises(InputError, match="not a text file"):
        text_files.read_text(saved(bytes(100)))
    with pytest.raises(InputError, match="limit of 1 MiB"):
        text_files.read_yaml(saved(b" " * (2**20 + 1)))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a: 1\nb: [\n", "line 3"),
        ("a: {x: 1}\na: {y: 2}\n", "line 2: `a` is given twice"),
        ("a:\n\tb: 1\n  c: 2\n", "line 2 is indented with a tab"),
        ("a:\n  b: 1\n\tc: 2\n", "line 3 is indented with a tab"),
        ("a: &a [*a, *a]", "expands"),
        ("a: !!python/object/apply:os.getcwd []", "not valid YAML"),
    ],
)
def test_bad_yaml_is_named(saved, text, words):
    with pytest.raises(InputError, match=words):
        text_files.read_yaml(saved(text))


@pytest.mark.parametrize(
    ("text", "stamp"),
    [
        ("1305031452.791720", 1305031452791720000),
        ("3.000000e-01", 300_000_000),
        ("-0.5", -500_000_000),
        ("1305031452791", 1305031452791000000),
        ("1305031452791720001", 1305031452791720001),
        ("nan", None),
        ("1e999999999", None),
        ("1_0", None),
    ],
)
def test_stamps_are_exact(text, stamp):
    assert parse_stamp(text) == stamp
    assert stamp is None or parse_stamp(format_stamp(stamp)) == stamp


@pytest.mark.parametrize(
    "text",
    [
        POSES,
        "My walk\n\ntime,x,y,z,qx,qy,qz,qw\n" + POSES.replace(" ", ", "),
        POSES.replace(" ", ";").replace(".", ","),
        "\n".join(reversed(POSES.replace(" ", "\t").splitlines())) + " # the first",
        "#timestamp [s],p_x [m],p_y [m],p_z [m],q_w [],q_x [],q_y [],q_z []\n"
        "1305031449.7996,1,2,3,0.8,0,0,0.6\n1305031450.000000001,4,5,6,1,0,0,0",
    ],
)
def test_trajectories_as_people_save_them(saved, text):
    trajectory = read_trajectory(saved(text))
    assert trajectory.stamps_ns.tolist() == [1305031449799600000, 1305031450000000001]
    assert trajectory.spellings == ("1305031449.7996", "1305031450.000000001")
    assert np.allclose(trajectory.poses[0, :2], [[0.28, -0.96, 0, 1], [0.96, 0.28, 0, 2]])


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("1 2 3", "3 values"),
        ("1 0 0 nan 0 0 0 1", "'nan'"),
        ("1 0 0 0 0 0 0 0", "quaternion"),
        ("noon 0 0 0 0 0 0 1", "'noon'"),
    ],
)
def test_bad_line_is_named(saved, line, words):
    with pytest.raises(InputError, match=f"line 3.*{words}"):
        read_trajectory(saved(POSES + line))


def test_written_trajectory_reads_back(tmp_path):
    poses = [se3.exp(twist) for twist in np.random.default_rng(0).normal(size=(20, 6))]
    stamps = [10**18 + 333_333 * index for index in range(20)]
    write_trajectory(tmp_path / "poses.txt", stamps, poses)
    trajectory = read_trajectory(tmp_path / "poses.txt")
    assert trajectory.stamps_ns.tolist() == stamps
    assert np.allclose(trajectory.poses, poses, atol=1e-8)


@pytest.mark.parametrize(
    "text",
    [
        "qw,qz,qy,qx,z,y,x,time\n1,0,0,0,3,2,1,0.5",
        "index,stamp,tx,ty,tz,qx,qy,qz,qw,note\n7,0.5,1,2,3,0,0,0,1,good",
        "# each line is: stamp tx ty tz qx qy qz qw\n0.5 1 2 3 0 0 0 1",
    ],
)
def test_a_header_says_where_the_columns_are(tmp_path, text):
    (tmp_path / "poses.csv").write_text(text)
    trajectory = read_trajectory(tmp_path / "poses.csv")
    assert trajectory.spellings == ("0.5",)
    assert trajectory.poses[0, :3].tolist() == [[1, 0, 0, 1], [0, 1, 0, 2], [0, 0, 1, 3]]


@pytest.mark.parametrize("stamp", ["nan", "n/a", "#DIV/0!"])
def test_a_first_row_without_a_stamp_is_no_header(tmp_path, stamp):
    (tmp_path / "poses.txt").write_text(f"{stamp} 1 2 3 0 0 0 1\n2 1 2 3 0 0 0 1")
    with pytest.raises(InputError, match="line 1"):
        read_trajectory(tmp_path / "poses.txt")
