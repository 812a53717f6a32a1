"""Live poses and a map of 2D Gaussian splats from an RGB-D camera.

The names here are public; the modules behind them are not.
"""

import importlib
from typing import Any

# Imported on first use, so that the command line and the nodes load only what they need.
_MODULES = {
    "Camera": "core.camera",
    "Config": "settings.config",
    "Frame": "core.frame",
    "Hints": "core.hints",
    "ImuReadings": "core.hints",
    "InputError": "core.errors",
    "Slam": "slam",
    "SplatMap": "splat_map",
    "Splats": "render.splats",
    "open_source": "io",
    "rasterize": "render.autograd",
}
__all__ = [
    "Camera",
    "Config",
    "Frame",
    "Hints",
    "ImuReadings",
    "InputError",
    "Slam",
    "SplatMap",
    "Splats",
    "open_source",
    "rasterize",
]


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
