"""Prints the table of cuda_ext/cuda/README.md: what each installed kernel needs of a GPU."""

import re
import shutil
import subprocess
import sysconfig
from dataclasses import dataclass
from pathlib import Path

from splat_slam_ros import _native

_FUNCTION = re.compile(r"Function (\S+):\s+REG:(\d+) STACK:(\d+) SHARED:(\d+) LOCAL:(\d+)")


@dataclass(frozen=True)
class Kernel:
    name: str
    gpu: int
    registers: int
    shared_bytes: int
    local_bytes: int  # spilled registers are among these


def _output(*command: object) -> str:
    return subprocess.check_output([str(word) for word in command], text=True)


def installed_kernels() -> list[Kernel]:
    from_pypi = Path(sysconfig.get_path("purelib")).glob("nvidia/*/bin/cuobjdump")
    cuobjdump = (
        next(from_pypi, None) or shutil.which("cuobjdump") or "/usr/local/cuda/bin/cuobjdump"
    )
    usage = _output(cuobjdump, "--dump-resource-usage", _native.__file__)
    usage = subprocess.check_output(["c++filt", "--no-params"], input=usage, text=True)
    usage = re.sub(
        r"Function \S*?::(\w+(<(true|false)>)?)(<.*)?:$", r"Function \1:", usage, flags=re.M
    )
    return [
        Kernel(name, int(gpu), int(registers), int(shared), int(stack) + int(local))
        for gpu, section in re.findall(r"arch = sm_(\d+)(.*?)(?=arch = |\Z)", usage, re.DOTALL)
        for name, registers, stack, shared, local in _FUNCTION.findall(section)
    ]


def main() -> None:
    kernels = installed_kernels()
    print(
        "| kernel | registers, sm_87 | registers, all | shared bytes, sm_87 | local bytes, most |"
    )
    print("| --- | --- | --- | --- | --- |")
    on_orin = [each for each in kernels if each.gpu == 87]
    for kernel in sorted(on_orin, key=lambda each: each.name.swapcase()):  # CUB's come last
        builds = [each for each in kernels if each.name == kernel.name]
        registers = [each.registers for each in builds]
        print(
            f"| `{kernel.name}` | {kernel.registers} | {min(registers)}–{max(registers)} "
            f"| {kernel.shared_bytes} | {max(each.local_bytes for each in builds)} |"
        )


if __name__ == "__main__":
    main()
