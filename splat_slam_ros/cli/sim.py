"""`splat-slam sim`"""

import math
import re
from typing import Annotated, Any

import typer

from splat_slam_ros.cli import ros_options
from splat_slam_ros.cli.interruption import deferred_interruption
from splat_slam_ros.core.errors import InputError
from splat_slam_ros.ros.bringup import NAMESPACE, Bringup, parse_remappings

_SIDES, _RATES = (60, 1920), (2, 60)


def _flag(name: str, meaning: str) -> Any:
    return typer.Option(name, help=meaning)


def command(
    scene: Annotated[
        str, typer.Argument(metavar="SCENE", help="apartment, room, twins or warehouse.")
    ],
    stairwell: Annotated[bool, _flag("--stairwell", "Open stairs in the second room.")] = False,
    black_box: Annotated[bool, _flag("--black-box", "Add a box that gives no depth.")] = False,
    figure: Annotated[bool, _flag("--figure", "Add someone who walks to and fro.")] = False,
    wheels: Annotated[bool, _flag("--wheels/--no-wheels", "Publish wheel odometry.")] = True,
    imu: Annotated[bool, _flag("--imu/--no-imu", "Publish an IMU.")] = True,
    second_camera: Annotated[bool, _flag("--second-camera", "Add one that looks left.")] = False,
    stamped: Annotated[bool, _flag("--stamped", "Take TwistStamped on /cmd_vel.")] = False,
    size: Annotated[str, typer.Option(metavar="WxH", help="Of the images.")] = "320x240",
    fps: Annotated[float, typer.Option(metavar="N", help="Frames in a simulated second.")] = 15.0,
    start: Annotated[
        str, typer.Option(metavar="X,Y,DEGREES", help="Where the robot starts in the scene.")
    ] = "0,0,0",
    drive: Annotated[
        str, typer.Option(metavar="SPEED,TURN", help="In m/s and rad/s, until a command arrives.")
    ] = "0,0",
    rate: Annotated[float, typer.Option(metavar="X", help="Times real time, at most.")] = 1.0,
    wait: Annotated[bool, _flag("--wait", "Run in step with the nodes.")] = False,
    seconds: Annotated[
        float | None, typer.Option(metavar="S", help="Stop after this much simulated time.")
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="Varies the scene and the noise.")] = 0,
    namespace: ros_options.NamespaceOption = NAMESPACE,
    shared_tf: ros_options.SharedTfOption = False,
    remappings: ros_options.RemapOption = None,
) -> None:
    """Simulate a wheeled robot that /cmd_vel drives, on the nodes' input topics."""
    from splat_slam_ros.ros.environment import require_ros, ros_node
    from splat_slam_ros.synth.sim.drive import Place
    from splat_slam_ros.synth.sim.robot import SimulatedRobot
    from splat_slam_ros.synth.sim.stage import Extras, Stage

    seconds = math.inf if seconds is None else seconds
    _check_numbers(fps, rate, seconds, seed)
    pixels, place, velocity = _size(size), Place(*_start(start)), _drive(drive)
    bringup = Bringup(namespace=namespace, shared_tf=shared_tf, topics=parse_remappings(remappings))
    require_ros()
    from splat_slam_ros.ros.sim.drivers import Drivers
    from splat_slam_ros.ros.sim.runner import Pacing, Runner

    with deferred_interruption() as stop:
        stage, cameras = Stage(scene, Extras(stairwell, black_box, figure), seed), 1 + second_camera
        robot = SimulatedRobot(stage, place, size=pixels, hertz=fps, cameras=cameras, seed=seed)
        with ros_node("sim", bringup.namespace, bringup.ros_arguments()) as node:
            topic = node.resolve_topic_name(f"{bringup.robot}/cmd_vel")
            drivers = Drivers(node, robot, bringup.robot, wheels=wheels, imu=imu)
            runner = Runner(node, robot, drivers, topic, stamped=stamped)
            print(f"Ready: drive the robot on {topic}.", flush=True)
            runner.run(Pacing(rate, wait, seconds), lambda: not stop.is_set(), velocity)
    print(
        f"Drove {robot.distance:.1f} m in {robot.seconds:.1f} s. "
        f"Collisions: {robot.collisions}. Falls: {robot.falls}."
    )


def _check_numbers(fps: float, rate: float, seconds: float, seed: int) -> None:
    if not _RATES[0] <= fps <= _RATES[1]:
        raise InputError(f"--fps is {fps:g}; give a number from {_RATES[0]} to {_RATES[1]}.")
    for name, value in (("--rate", rate), ("--seconds", seconds)):
        if not value > 0:
            raise InputError(f"{name} is {value:g}; give a number above 0.")
    if seed < 0:
        raise InputError(f"--seed is {seed}; give 0 or more.")


def _size(text: str) -> tuple[int, int]:
    match, (least, most) = re.fullmatch(r"\s*(\d+)\s*[x×X,]\s*(\d+)\s*", text), _SIDES
    if match is None or not all(least <= int(side) <= most for side in match.groups()):
        raise InputError(f"--size is {text}; give two sides from {least} to {most}, as in 640x480.")
    return int(match[1]), int(match[2])


def _drive(text: str) -> tuple[float, float]:
    try:
        speed, turn_rate = map(float, text.split(","))
    except ValueError:
        speed = turn_rate = math.nan
    if not math.isfinite(speed + turn_rate):
        raise InputError(f"--drive is {text}; give a speed and a rate of turn, as in 0.2,0.6.")
    return speed, turn_rate


def _start(text: str) -> tuple[float, float, float]:
    try:
        x, y, degrees = map(float, text.split(","))
    except ValueError:
        x = y = degrees = math.nan
    if not math.isfinite(x + y + degrees):
        raise InputError(f"--start is {text}; give x and y in metres and a heading, as in 1,0,90.")
    return x, y, math.radians(degrees)
