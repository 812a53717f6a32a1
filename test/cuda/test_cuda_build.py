"""What nvcc made of the kernels, and the build where nvcc is missing or fails."""

import os
import re
import runpy
import subprocess
import sys

import pytest
from emulation import REPOSITORY, SOURCES

from splat_slam_ros.render import rasterizer

BUILD = runpy.run_path(str(REPOSITORY / "cuda_ext" / "build.py"))


@pytest.fixture(scope="module")
def kernels():
    if not BUILD["find_nvcc"]() or os.environ.get("SPLAT_SLAM_CUDA") == "0":
        pytest.skip("the extension is built without CUDA")
    assert rasterizer.cuda, (
        "nvcc is here, but the extension has no CUDA; see what `make native` says"
    )
    return runpy.run_path(str(REPOSITORY / "tools" / "cuda_kernels.py"))["installed_kernels"]()


def test_the_extension_holds_every_kernel_for_every_gpu(kernels):
    source = "".join(path.read_text() for path in SOURCES.glob("*.cu"))
    written = {*re.findall(r"SPLAT_KERNEL (\w+)", source), "DeviceScanKernel"}
    gpus = {kernel.gpu for kernel in kernels}
    assert len(written) > 10 and (os.environ.get("CUDAARCHS") or gpus >= {75, 80, 86, 87})
    for gpu in gpus:
        assert {kernel.name.split("<")[0] for kernel in kernels if kernel.gpu == gpu} >= written
    manual = (SOURCES / "README.md").read_text()
    assert [name for name in written if f"| `{name}" not in manual] == []


def test_blending_does_not_spill_and_leaves_room_for_three_blocks(kernels):
    blending = [kernel for kernel in kernels if kernel.name.startswith("blend_tiles")]
    assert len(blending) == 4 * len({kernel.gpu for kernel in kernels})
    for kernel in blending:
        assert kernel.local_bytes == 0, kernel
        # Turing's multiprocessor has 64 KiB of shared memory, and 65,536 registers like the rest.
        assert 3 * kernel.shared_bytes <= 65536 and 3 * 256 * kernel.registers <= 65536, kernel


def test_without_a_gpu_the_default_is_quiet_and_cuda_is_a_clear_error(kernels, fr1_desk, tmp_path):
    def run(*arguments):
        hidden = os.environ | {"CUDA_VISIBLE_DEVICES": ""}
        return subprocess.run(
            [sys.executable, "-c", *arguments],
            env=hidden,
            capture_output=True,
            text=True,
            check=False,
        )

    default = run("from splat_slam_ros.render.renderer import Renderer; print(Renderer().backend)")
    assert (default.stdout, default.stderr) == ("cpu\n", "")
    command_line = "from splat_slam_ros.cli.main import main; main()"
    refused = run(command_line, "run", fr1_desk, "--out", tmp_path / "map", "--set", "device=cuda")
    assert refused.returncode == 2 and "Traceback" not in refused.stderr
    assert "no NVIDIA GPU answers" in " ".join(refused.stderr.split())


@pytest.fixture
def old_nvcc(tmp_path, monkeypatch):
    """Knows the GPUs of CUDA 11.4, and compiles nothing."""
    nvcc = tmp_path / "bin" / "nvcc"
    nvcc.parent.mkdir()
    listing = "echo sm_70 sm_72 sm_75 sm_80 sm_86 sm_87"
    nvcc.write_text(f'#!/bin/sh\n[ "$1" = --list-gpu-code ] && {listing}\n')
    nvcc.chmod(0o755)
    for variable in ("CUDACXX", "CUDAARCHS", "SPLAT_SLAM_CUDA"):
        monkeypatch.delenv(variable, raising=False)
    monkeypatch.setenv("CUDA_HOME", str(tmp_path))
    return str(nvcc)


def test_the_gpus_are_those_that_the_toolkit_knows_or_the_user_names(old_nvcc, monkeypatch):
    assert BUILD["find_nvcc"]() == old_nvcc
    assert "[sm_75,sm_80,sm_86,sm_87,compute_75]" in BUILD["gpu_code_flags"](old_nvcc)[0]
    monkeypatch.setenv("CUDAARCHS", "87-real;72")
    assert BUILD["gpu_code_flags"](old_nvcc)[0].endswith("compute_72,code=[sm_72,sm_87,compute_72]")
    monkeypatch.setenv("CUDAARCHS", "120")
    with pytest.raises(BUILD["CudaError"], match="CUDAARCHS"):
        BUILD["gpu_code_flags"](old_nvcc)


def test_the_build_goes_on_without_cuda_unless_told_not_to(old_nvcc, tmp_path, monkeypatch, capfd):
    output, objects = tmp_path / "_native.so", REPOSITORY / "build" / "native"
    BUILD["build_extension"](output, objects)
    assert "without the CUDA back end" in capfd.readouterr().err
    check = "import _native; assert _native.CpuRasterizer and not hasattr(_native, 'cuda')"
    subprocess.run([sys.executable, "-c", check], cwd=tmp_path, check=True)

    monkeypatch.setenv("SPLAT_SLAM_CUDA", "1")
    monkeypatch.setenv("CUDACXX", str(tmp_path / "missing"))
    with pytest.raises(BUILD["CudaError"], match="nvcc was not found"):
        BUILD["build_extension"](output, objects)
