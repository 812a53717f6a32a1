"""The settings as a flat list, for ROS parameters, printing and the manual."""

import json
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Literal, get_args, get_origin

from splat_slam_ros.settings.config import Config
from splat_slam_ros.settings.section import Section


@dataclass(frozen=True)
class Setting:
    name: str  # with its section, as in `tracking.method`
    value: Any
    description: str
    choices: tuple[str, ...] = ()  # where only some values are allowed


def list_settings(config: Config | None = None) -> list[Setting]:
    """Every setting with its value in `config`, or its default."""
    return list(_walk(config or Config(), ""))


def _walk(section: Section, prefix: str) -> Iterator[Setting]:
    for key, field in type(section).model_fields.items():
        value = getattr(section, key)
        if isinstance(value, Section):
            yield from _walk(value, f"{prefix}{key}.")
        else:
            choices = get_args(field.annotation) if get_origin(field.annotation) is Literal else ()
            yield Setting(prefix + key, value, field.description or "", tuple(map(str, choices)))


def settings_yaml(config: Config) -> str:
    lines: list[str] = []
    open_sections: list[str] = []
    for setting in list_settings(config):
        *sections, key = setting.name.split(".")
        for depth, section in enumerate(sections):
            if sections[: depth + 1] != open_sections[: depth + 1]:
                lines += ["", f"{'  ' * depth}{section}:"]
        open_sections, indent = sections, "  " * len(sections)
        choices = f" One of: {', '.join(setting.choices)}." if setting.choices else ""
        lines += [f"{indent}# {line}" for line in textwrap.wrap(setting.description + choices, 90)]
        lines.append(f"{indent}{key}: {json.dumps(setting.value, ensure_ascii=False)}")
    return "\n".join(lines) + "\n"
