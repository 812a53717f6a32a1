"""Makes a `Config` from presets, files and `section.key=value` texts."""

import difflib
import logging
import os
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from splat_slam_ros.core.errors import InputError
from splat_slam_ros.core.text_files import read_yaml, user_path
from splat_slam_ros.settings.config import Config
from splat_slam_ros.settings.listing import Setting, list_settings

PRESETS = Path(__file__).resolve().parents[1] / "presets"

_log = logging.getLogger(__name__)
_ROS_KEY = "ros__parameters"
_OUR_NODES = ("*", "**", "tracking", "mapping", "loop_closure")
# ROS gives every node these.
_ROS_PARAMETERS = ("use_sim_time", "qos_overrides", "start_type_description_service")


def load_config(
    file: str | os.PathLike[str] | None = None,
    preset: str | None = None,
    overrides: Iterable[str] | None = None,
    base: Config | None = None,
) -> Config:
    """`overrides` win over `file`, that over `preset`, and that over `base` or the defaults."""
    values: dict[str, Any] = {}
    if preset:
        values |= read_settings(_preset_file(preset))
    if file:
        values |= read_settings(user_path(file))
    for text in overrides or ():
        name, equals, value = text.partition("=")
        if not equals:
            raise InputError(f"--set {text} has no value; write --set section.key=value.")
        # ROS users write name:=value.
        values[name.rstrip(":").strip()] = value.strip()
    return with_settings(base or Config(), values)


def with_settings(config: Config, values: Mapping[str, Any]) -> Config:
    """A copy with other values, which are named as in `tracking.method` and may be text."""
    settings = {setting.name: setting for setting in list_settings(config)}
    _check_names(values, "")
    merged = {name: setting.value for name, setting in settings.items()}
    merged |= {name: _converted(value, settings[name]) for name, value in values.items()}
    tree: dict[str, Any] = {}
    for name, value in merged.items():
        *sections, key = name.split(".")
        branch = tree
        for section in sections:
            branch = branch.setdefault(section, {})
        branch[key] = value
    try:
        return Config.model_validate(tree)
    except ValidationError as error:
        raise InputError(" ".join(map(_explain, error.errors()))) from None


def preset_names() -> list[str]:
    return sorted(path.stem for path in PRESETS.glob("*.yaml"))


def read_settings(file: Path) -> dict[str, Any]:
    """The settings in a file, by their dotted names."""
    tree = read_yaml(file)
    if tree is not None and not isinstance(tree, dict):
        raise InputError(
            f"{file} does not hold `key: value` lines; `splat-slam settings` prints an example."
        )
    if not tree:
        _log.warning("%s holds no settings.", file)
    values = dict(_leaves(tree or {}, ""))
    if any(_ROS_KEY in name.split(".") for name in values):
        values = _our_parameters(file, values)
    # A section whose lines are all commented out is empty.
    sections = {setting.name.rpartition(".")[0] for setting in list_settings()}
    values = {name: v for name, v in values.items() if not (v is None and name in sections)}
    _check_names(values, f" in {file}")
    return values


def _preset_file(name: str) -> Path:
    if name.lower() not in preset_names():
        raise InputError(f"There is no preset {name!r}; choose from: {', '.join(preset_names())}.")
    return PRESETS / f"{name.lower()}.yaml"


def _leaves(tree: dict[Any, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for key, value in tree.items():
        if isinstance(value, dict):
            yield from _leaves(value, f"{prefix}{key}.")
        else:
            yield f"{prefix}{key}", value


def _our_parameters(file: Path, values: dict[str, Any]) -> dict[str, Any]:
    """A robot's parameter file may also hold other nodes' parameters."""
    shared: dict[str, Any] = {}
    own: dict[str, Any] = {}
    found = False
    for path, value in values.items():
        node, _, name = path.partition(f".{_ROS_KEY}")
        node, name = node.replace(".", "/").rpartition("/")[2], name.lstrip(".")
        if node not in _OUR_NODES:
            continue
        found = True
        if name and name.split(".")[0] not in _ROS_PARAMETERS:
            if "*" in node:
                shared[name] = value
            elif own.setdefault(name, value) != value:
                raise InputError(f"{file} gives {name} different values; keep one, under `/**`.")
    if not found:
        raise InputError(
            f"{file} has no parameters for tracking, mapping or loop_closure; put them under `/**`."
        )
    return shared | own


def _check_names(names: Iterable[str], where: str) -> None:
    known = [setting.name for setting in list_settings()]
    for name in names:
        if name not in known:
            raise InputError(
                f"There is no setting {name!r}{where}; the nearest is {_nearest(name, known)}. "
                "`splat-slam settings` lists them all."
            )


def _nearest(name: str, known: list[str]) -> str:
    def likeness(first: str, second: str) -> float:
        return difflib.SequenceMatcher(None, first.lower()[:100], second).ratio()

    # The last part counts again, for a right key that lacks its section or is in the wrong one.
    key = name.rpartition(".")[2]
    return max(known, key=lambda real: likeness(name, real) + likeness(key, real.split(".")[-1]))


def _converted(value: Any, setting: Setting) -> Any:
    """What pydantic would not convert by itself."""
    current = setting.value
    if isinstance(value, str) and value.lower() in setting.choices:
        return value.lower()
    if isinstance(current, str) and value is None:
        return ""
    if isinstance(current, tuple | list) and isinstance(value, str):
        return value.strip("[]").replace(",", " ").split()
    # pydantic would take `true` for the number 1.
    if isinstance(value, bool) and not isinstance(current, bool):
        return str(value).lower()
    return value


def _explain(error: Any) -> str:
    problem = error["msg"].removeprefix("Value error, ").rstrip(".")
    if isinstance(error["input"], dict):
        return f"{problem}."
    name = ".".join(map(str, error["loc"]))
    return f"The setting {name} cannot be {error['input']!r}: {problem[0].lower()}{problem[1:]}."
