"""The `splat-slam` program."""

import importlib
import logging
import os
import sys
from typing import Annotated

import typer

from splat_slam_ros.core.errors import InputError
from splat_slam_ros.core.process_tuning import tune_process

# In the order of `--help`. Each names a module here with a function `command`. All of them are
# imported at start-up, so they import anything heavy, NumPy included, inside that function.
COMMANDS = (
    "run",
    "up",
    "play",
    "sim",
    "render",
    "refine",
    "mesh",
    "eval",
    "export",
    "merge",
    "view",
    "synth",
    "settings",
    "doctor",
)


def make_app() -> typer.Typer:
    app = typer.Typer(
        add_completion=False,
        no_args_is_help=True,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    app.callback()(_program)
    for name in COMMANDS:
        app.command(name)(importlib.import_module(f"splat_slam_ros.cli.{name}").command)
    return app


def _print_version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(f"splat-slam {version('splat_slam_ros')}")
        raise typer.Exit


def _program(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version and exit.")
    ] = False,
) -> None:
    """Live poses and a map of 2D Gaussian splats from an RGB-D camera."""


class _StderrHandler(logging.Handler):
    """Looks up `sys.stderr` for each message, since a progress bar replaces it while it shows."""

    def emit(self, record: logging.LogRecord) -> None:
        print(f"{record.levelname.capitalize()}: {record.getMessage()}", file=sys.stderr)


_HANDLER = _StderrHandler(logging.WARNING)


def main(arguments: list[str] | None = None) -> None:
    """Always ends in SystemExit: 0 on success, 2 on bad input."""
    tune_process()
    # Otherwise pydantic reads every installed package's metadata, in search of plugins.
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "__all__")
    logging.getLogger("splat_slam_ros").addHandler(_HANDLER)
    try:
        make_app()(arguments, prog_name="splat-slam")
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
    except ImportError as error:
        # Libraries load when first needed, so this is where an incomplete installation shows.
        print(f"Error: {error}. `splat-slam doctor` says what to install.", file=sys.stderr)
        sys.exit(2)
