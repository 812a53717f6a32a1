"""The package, for pip and for colcon."""

import runpy
from pathlib import Path
from xml.etree import ElementTree

from setuptools import Extension, find_packages, setup
from setuptools.command.build_ext import build_ext

NAME = "splat_slam_ros"
ROOT = Path(__file__).resolve().parent  # colcon --symlink-install runs a link to this file
MANIFEST = ElementTree.parse(ROOT / "package.xml")
NODES = ("tracking", "mapping", "loop_closure")


class BuildNative(build_ext):
    """Each back end needs its own compiler and flags, which setuptools cannot express."""

    def build_extension(self, ext):
        build = runpy.run_path(str(ROOT / "cuda_ext" / "build.py"))["build_extension"]
        output = Path(self.get_ext_fullpath(ext.name)).resolve()
        output.parent.mkdir(parents=True, exist_ok=True)
        build(output, Path(self.build_temp).resolve())


def requirements():
    lines = (ROOT / "requirements.txt").read_text(encoding="utf-8").splitlines()
    return [line for line in lines if line and not line.startswith("#")]


def shared(folder, pattern):
    files = sorted(str(path.relative_to(ROOT)) for path in (ROOT / folder).glob(pattern))
    return f"share/{NAME}/{folder}", files


setup(
    name=NAME,
    version=MANIFEST.findtext("version"),
    description=MANIFEST.findtext("description"),
    maintainer=MANIFEST.findtext("maintainer"),
    license=MANIFEST.findtext("license"),
    python_requires=">=3.10",
    packages=find_packages(str(ROOT), include=[NAME, f"{NAME}.*"]),
    package_data={"": ["*.css", "*.html", "*.js", "*.npy", "*.xml"], NAME: ["presets/*.yaml"]},
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{NAME}"]),
        (f"share/{NAME}", ["package.xml"]),
        shared("resource", "*.dsv"),
        shared("launch", "*.launch.py"),
        shared("config", "*.*"),
        shared("config/presets", "*.yaml"),
        shared("rviz", "*.rviz"),
    ],
    ext_modules=[Extension(f"{NAME}._native", sources=[])],
    cmdclass={"build_ext": BuildNative},
    install_requires=requirements(),
    extras_require={
        "torch": ["torch>=2.2"],
        "dinov2": ["torch>=2.2", "transformers>=4.40"],
        "test": ["pytest"],
    },
    entry_points={
        "console_scripts": [
            f"splat-slam = {NAME}.cli.main:main",
            *(f"{node} = {NAME}.ros.{node}_node:main" for node in NODES),
        ]
    },
    zip_safe=False,
)
