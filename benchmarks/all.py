"""Runs every benchmark that the manual quotes, and writes the results to one page.

The commands are read from the manual, so the two cannot drift apart. They name recordings by
environment variables, which docs/benchmarks.md lists. One that lacks its variable is left out.
"""

import argparse
import os
import re
import subprocess
import sys
from pathlib import Path

from reporting import machine

ROOT = Path(__file__).resolve().parents[1]
IN_DATA = {
    "DESK": "rgbd_dataset_freiburg1_desk",
    "XYZ": "rgbd_dataset_freiburg1_xyz_15hz",
    "OFFICE": "hololens_office",
    "KITTI": "kitti_2011_09_26",
}


def blocks():
    """Each block of commands that runs a benchmark, with its page and the heading above it."""
    for page in sorted((ROOT / "docs").glob("*.md")):
        heading, parts = "", r"^#+ ([^\n]*)|^```(?:ba)?sh\n(.*?)^```"
        for title, block in re.findall(parts, page.read_text(), re.MULTILINE | re.DOTALL):
            heading = title or heading
            if re.search(r"python benchmarks/(?!all\.py)", block):
                yield f"{page.name}: {heading}", block


def environment(folder):
    env = os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}
    if data := env.get("SPLAT_SLAM_DATA"):
        env = {name: f"{data}/{each}" for name, each in IN_DATA.items()} | {"DATA": data} | env
    return env | {"WORK": str(folder.resolve())}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", help="only the blocks with one of these in them")
    parser.add_argument("--out", type=Path, default=ROOT / "build/figures")
    parser.add_argument("--list", action="store_true", help="show the commands, and run none")
    arguments = parser.parse_args()
    arguments.out.mkdir(parents=True, exist_ok=True)
    env, failures = environment(arguments.out), 0
    with (arguments.out / "figures.md").open("w", buffering=1) as page:
        print(f"# Figures\n\n{machine()}\n", file=page)
        for title, block in blocks():
            if arguments.words and not any(word in title + block for word in arguments.words):
                continue
            for stream in (page, sys.stdout):
                print(f"## {title}\n\n```bash\n{block}```\n", file=stream, flush=True)
            if missing := sorted(set(re.findall(r"\$([A-Z0-9_]+)", block)) - set(env)):
                print(f"Left out; set {' and '.join(missing)}.\n", file=page)
            elif not arguments.list:
                command = ["bash", "-ec", block]
                ran = subprocess.run(command, cwd=ROOT, env=env, stdout=page, check=False)
                failures += ran.returncode != 0
                print("Failed.\n" if ran.returncode else "", file=page)
    print(f"The figures are in {arguments.out / 'figures.md'}; {failures} blocks failed.")
    sys.exit(failures > 0)


if __name__ == "__main__":
    main()
