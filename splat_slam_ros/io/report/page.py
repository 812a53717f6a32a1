"""`report.html`: one page that needs no other file, no network and no script."""

import time
from html import escape
from pathlib import Path

import numpy as np

from splat_slam_ros.core.arrays import Array
from splat_slam_ros.core.trajectory import format_stamp
from splat_slam_ros.io.map_renderer import MapRenderer
from splat_slam_ros.io.report.figures import COVER_ASIDE, comparison, cover, timing_chart
from splat_slam_ros.io.report.overview import measured_splats, overview
from splat_slam_ros.io.report.summary import Summary
from splat_slam_ros.map.atlas import Atlas
from splat_slam_ros.map.trajectories import main_keyframes
from splat_slam_ros.render.layout import POSITION
from splat_slam_ros.settings.config import Config
from splat_slam_ros.settings.listing import list_settings

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_COMPARISONS, _COVER_POINTS = 3, 5000
_WITH_THIS_MAP = {
    "Fly through it in a browser": "splat-slam view .",
    "Sharpen the splats": "splat-slam refine . --seconds 60",
    "Take it to a phone or to Blender": "splat-slam export . room.glb",
    "Give Nav2 its grid": "splat-slam export . grid.yaml",
}
_WITH_YOUR_OWN = {
    "A RealSense": "ros2 launch splat_slam_ros realsense.launch.py",
    "An iPhone or iPad with a LiDAR, and Stray Scanner": "splat-slam run capture.zip",
    "A bag from any RGB-D camera": "splat-slam run my_bag",
}


def report_page(atlas: Atlas, config: Config, summary: Summary, track_ms: list[float]) -> str:
    renderer = MapRenderer(atlas, config)
    route = renderer.trajectory.poses[:, :3, 3]
    splats = measured_splats(atlas)
    keyframes = [key for key in main_keyframes(atlas) if key in atlas.images]
    title = escape(f"Map of {summary.source}" if summary.source else "Splat map")
    style = Path(__file__).with_name("report.css").read_text(encoding="utf-8")
    return "\n".join(
        [
            '<!doctype html><html lang="en"><head><meta charset="utf-8">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>{title}</title><style>{style}</style></head><body><h1>{title}</h1>",
            f"<p>Saved by splat_slam_ros on {time.strftime('%Y-%m-%d at %H:%M %Z')}</p>",
            _cover(renderer, keyframes, splats),
            _tiles(summary, route),
            _warnings(summary),
            _trajectory(renderer, splats, route),
            _next_steps(),
            _comparisons(renderer, keyframes),
            _timings(track_ms),
            _settings(config),
            "</body></html>\n",
        ]
    )


def _section(heading: str, lead: str, body: str = "") -> str:
    return f"<section><h2>{heading}</h2><p>{lead}</p>{body}</section>"


def _cover(renderer: MapRenderer, keyframes: list[int], splats: Array) -> str:
    if not keyframes:
        return ""
    picture = cover(renderer, keyframes, splats[:: len(splats) // _COVER_POINTS + 1, POSITION])
    return (
        f'<figure class="cover">{picture}<figcaption>A render of the map, from '
        f"{100 * COVER_ASIDE:.0f} cm beside a keyframe. The splats give its shape, and several "
        "keyframes its colour.</figcaption></figure>"
    )


def _tiles(summary: Summary, route: Array) -> str:
    length = np.linalg.norm(np.diff(route, axis=0), axis=1).sum()
    share = summary.tracked / max(summary.frames, 1)
    tiles = [
        ("Tracked", f"{share:.1%}", f"{summary.tracked:,} of {summary.frames:,} frames"),
        ("Path", f"{length:,.1f} m", f"{summary.keyframes:,} keyframes"),
        ("Loop edges", f"{summary.loops:,}", ""),
        ("Splats", f"{summary.splats:,}", f"{escape(summary.backend)} back end"),
    ]
    if summary.wall_seconds:
        tiles.append(("Frames a second", f"{summary.fps:.1f}", f"{summary.wall_seconds:,.1f} s"))
    if summary.peak_rss_mb:
        tiles.append(("Peak memory", f"{summary.peak_rss_mb:,.0f} MB", ""))
    cells = "".join(
        f"<div><dt>{name}</dt><dd>{value}<small>{note}</small></dd></div>"
        for name, value, note in tiles
    )
    return f'<dl class="tiles">{cells}</dl>'


def _warnings(summary: Summary) -> str:
    counts = {
        "Frames without a pose": summary.lost - summary.unjoined,
        "Frames in pieces of map that never joined (unjoined-N.txt)": summary.unjoined,
        "Frames dropped to keep up": summary.dropped,
        **{f"Frames skipped ({cause})": count for cause, count in summary.skipped.items()},
    }
    lines = [f"{name}: {count:,}" for name, count in counts.items() if count] + summary.warnings
    items = "".join(f"<li>{escape(line)}</li>" for line in lines)
    advice = "<p>docs/troubleshooting.md gives causes and remedies.</p>"
    section = f'<section class="warnings"><h2>Warnings</h2><ul>{items}</ul>{advice}</section>'
    return section if lines else ""


def _trajectory(renderer: MapRenderer, splats: Array, route: Array) -> str:
    if not len(route):
        return _section("Trajectory", "No frame was tracked.")
    legend = (
        "The measured splats from above, cut just over the camera. The path is blue and starts "
        "at the green dot; keyframes are white and loop edges orange. Black was not measured."
    )
    return _section("Trajectory", legend, overview(renderer, splats, route))


def _next_steps() -> str:
    def column(heading: str, lead: str, commands: dict[str, str]) -> str:
        items = "".join(f"<dt>{name}</dt><dd>{line}</dd>" for name, line in commands.items())
        return _section(heading, lead, f"<dl>{items}</dl>")

    this = column("Use this map", "Run these in this page's folder.", _WITH_THIS_MAP)
    advice = "Walk slowly, keep furniture in view, and end where you began."
    return f'<div class="next">{this}{column("Map your own room", advice, _WITH_YOUR_OWN)}</div>'


def _comparisons(renderer: MapRenderer, keyframes: list[int]) -> str:
    atlas = renderer.atlas
    parts = [part for part in np.array_split(keyframes, _COMPARISONS) if len(part)]
    figures = "".join(
        f"<figure>{comparison(renderer, key)}<figcaption>Keyframe {key}, stamp "
        f"{format_stamp(atlas.poses.nodes[key].stamp_ns)}</figcaption></figure>"
        for key in (int(part[len(part) // 2]) for part in parts)
    )
    legend = (
        "Evenly spaced keyframes: the camera's image, the splats alone from the same pose, as "
        "map.ply holds them, and their depth (yellow is near). Black has not been mapped."
    )
    return _section("Input beside render", legend, figures) if figures else ""


def _timings(track_ms: list[float]) -> str:
    if not track_ms:
        return ""
    median, most = np.quantile(track_ms, [0.5, 0.95])
    lead = (
        f"Time from a frame to its pose: median {median:.1f} ms, 95% within {most:.1f} ms, "
        f"slowest {max(track_ms):.1f} ms."
    )
    return _section("Timings", lead, timing_chart(track_ms))


def _settings(config: Config) -> str:
    rows = "".join(
        f"<tr><td>{setting.name}</td><td>{escape(str(setting.value))}</td></tr>"
        for setting, default in zip(list_settings(config), list_settings(), strict=True)
        if setting.value != default.value
    )
    if not rows:
        return _section("Settings", "All defaults.")
    return _section("Settings", "Those that differ from the defaults.", f"<table>{rows}</table>")
