"""`splat-slam settings`"""

from splat_slam_ros.cli.options import ConfigOption, PresetOption, SetOption


def command(
    config: ConfigOption = None, preset: PresetOption = None, overrides: SetOption = None
) -> None:
    """Print every setting, as a file for --config."""
    from splat_slam_ros.settings.listing import settings_yaml
    from splat_slam_ros.settings.loader import load_config

    print(settings_yaml(load_config(config, preset, overrides)), end="")
