"""Lists the public interface, a fact on each line. Run it to rewrite public_interface.txt."""

import ast
import dataclasses
import inspect
import os
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import typer

import splat_slam_ros
from splat_slam_ros.cli.main import make_app
from splat_slam_ros.io.export.splat_files import PLY_FIELDS
from splat_slam_ros.io.map_renderer import MapView
from splat_slam_ros.io.report.summary import Summary
from splat_slam_ros.render.splats import Raster
from splat_slam_ros.ros.bringup import NAMESPACE, NODES
from splat_slam_ros.ros.environment import ros_node
from splat_slam_ros.settings.listing import list_settings
from splat_slam_ros.settings.loader import preset_names
from splat_slam_ros.tracking.estimate import Estimate

PINNED = Path(__file__).with_suffix(".txt")
REPOSITORY = PINNED.resolve().parents[2]
# What our own commands and nodes use of the public classes.
INTERNAL = {
    "snapshot",
    "hints",
    "stats",
    "renderer",
    "scan",
    "camera_index",
    "ignored",
    "calibration",
}


def signature(function):
    parameters = [
        parameter.replace(annotation=parameter.empty)
        for name, parameter in inspect.signature(function).parameters.items()
        if name not in {"self", *INTERNAL}
    ]
    return inspect.Signature(parameters)


def python():
    for name in splat_slam_ros.__all__:
        value = getattr(splat_slam_ros, name)
        if name in ("Config", "InputError", "SplatMap"):  # settings, an exception, made by `load`
            yield name
        else:
            yield f"{name}{signature(value)}"
        for key in vars(value) if inspect.isclass(value) and name != "Config" else ():
            member = getattr(value, key, None)
            if not key.startswith("_") and key not in INTERNAL:
                if isinstance(member, property):
                    yield f"{name}.{key}"
                elif callable(member):
                    yield f"{name}.{key}{signature(member)}"
    if "hints" in inspect.signature(splat_slam_ros.Slam.track).parameters:
        yield "Slam.track(frame, hints)"
    if "camera_index" in inspect.signature(splat_slam_ros.Frame).parameters:
        yield "Frame(camera_index)"
    for result in (Estimate, MapView, Raster):
        yield from (f"{result.__name__}.{field.name}" for field in dataclasses.fields(result))


def command():
    for name, each in typer.main.get_command(make_app()).commands.items():
        arguments = [p.name.upper() for p in each.params if p.param_type_name == "argument"]
        yield " ".join([name, *arguments])
        for option in each.params:
            if option.param_type_name == "option" and not option.hidden:
                yield from (f"{name} {flag}" for flag in (*option.opts, *option.secondary_opts))


def setting():
    """Defaults are left out, since a release may improve them."""
    for each in list_settings():
        yield f"{each.name}: {type(each.value).__name__}"
        yield from (f"{each.name}={choice}" for choice in each.choices)


def files():
    yield from (f"report.json {field.name}" for field in dataclasses.fields(Summary))
    yield f"map.ply {' '.join(PLY_FIELDS)}"


def launch():
    """Read from the source, since the portable ROS has no `launch`."""

    def keys(path, table):
        for node in ast.parse(path.read_text()).body:
            target = node.targets[0] if isinstance(node, ast.Assign) else getattr(node, "target", 0)
            if getattr(target, "id", None) == table:
                return [key.value for key in node.value.keys]
        raise LookupError(f"{path} has no {table}")

    common = keys(REPOSITORY / "splat_slam_ros/ros/launching.py", "_COMMON")
    yield from (f"* {name}:=" for name in common)
    for path in REPOSITORY.glob("launch/*.launch.py"):
        yield from (f"{path.name} {name}:=" for name in keys(path, "ARGUMENTS"))


def graph(observer):
    queries = {
        "publishes": observer.get_publisher_names_and_types_by_node,
        "subscribes": observer.get_subscriber_names_and_types_by_node,
        "serves": observer.get_service_names_and_types_by_node,
    }
    of_every_node = ("/internal/", "/rosout", "parameter", "get_type_description")
    return {
        f"{node} {verb} {name.removeprefix(NAMESPACE + '/')} {types[0]}"
        for node in set(NODES) & set(observer.get_node_names())
        for verb, query in queries.items()
        for name, types in query(node, NAMESPACE)
        if not any(part in name for part in of_every_node)
    }


def ros():
    """What the running nodes show, once discovery has found what is pinned and gone quiet."""
    with tempfile.TemporaryDirectory() as folder, ros_node("observer", "/") as observer:
        up = [sys.executable, "-m", "splat_slam_ros", "up"]
        with subprocess.Popen(up, cwd=folder, stdout=subprocess.PIPE, text=True) as process:
            try:
                assert any(line.startswith("Ready") for line in process.stdout)
                before = None
                for _ in range(20):
                    found = graph(observer)
                    heard = {fact.split()[0] for fact in found}
                    if found == before and heard == set(NODES) and found >= pinned("ros"):
                        break
                    before = found
                    time.sleep(2)
                return found
            finally:
                process.send_signal(signal.SIGINT)
                process.communicate()


SECTIONS = {each.__name__: each for each in (python, command, setting, files, launch, ros)}
SECTIONS["preset"] = preset_names


def pinned(section):
    lines = (line.partition(" ") for line in PINNED.read_text().splitlines())
    return {fact for name, _, fact in lines if name == section}


if __name__ == "__main__":
    os.environ.update(ROS_AUTOMATIC_DISCOVERY_RANGE="LOCALHOST", ROS_DOMAIN_ID="26")
    PINNED.write_text(
        "".join(f"{name} {fact}\n" for name, each in SECTIONS.items() for fact in sorted(each()))
    )
