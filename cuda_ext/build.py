"""Builds the native extension. Run it as a script to build in place.

CXX, CXXFLAGS and LDFLAGS are honoured; docs/cuda.md lists the variables for CUDA.
"""

import hashlib
import os
import re
import shlex
import shutil
import subprocess
import sys
import sysconfig
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path

import nanobind

SOURCES = Path(__file__).resolve().parent
NANOBIND = Path(nanobind.include_dir()).parent

# No -ffast-math: the kernels rely on NaN comparing false, and on sums keeping their order.
COMMON = ("-std=c++17", "-O3", "-fPIC", "-fvisibility=hidden", "-fno-math-errno", "-pthread")
COMMON += ("-fno-trapping-math", "-fno-strict-aliasing", "-ffp-contract=fast", "-DNDEBUG")
AVX2 = ("-mavx2", "-mfma", "-mbmi", "-mbmi2")
AVX512 = (*AVX2, "-mavx512f", "-mavx512dq", "-mavx512bw", "-mavx512vl")

NVCC = ("-std=c++17", "-O3", "-DNDEBUG", "-Xcompiler=-fPIC,-fvisibility=hidden", "--threads=0")
# Two units in the last place, for a division that has no slow path. NaNs still compare false.
NVCC += ("--prec-div=false", "--prec-sqrt=false", "--ftz=true")
# Turing, Ampere (87 is Jetson Orin), Ada, Hopper and Blackwell (110 is Jetson Thor).
GPUS = (75, 80, 86, 87, 89, 90, 100, 110, 120)


@dataclass(frozen=True)
class Unit:
    name: str
    source: Path
    flags: tuple[str, ...] = ()
    by_nvcc: bool = False


class CudaError(Exception):
    """The CUDA back end cannot be built."""


def words(variable: str, default: str = "") -> list[str]:
    return shlex.split(os.environ.get(variable) or default)


def output_of(*command: str) -> str:
    return subprocess.check_output(command, stderr=subprocess.STDOUT, text=True)


def host_compiler() -> list[str]:
    return [*words("CXX", "c++"), *COMMON]


def kernel_units(machine: str) -> list[Unit]:
    """One build of the hot loops for each instruction set; cpu/dispatch.cpp chooses among them."""
    # The one-lane build is the benchmarks' baseline. It gets fused multiply-adds too, but the
    # compiler must not widen its loops to eight lanes.
    builds: list[tuple[str, int, tuple[str, ...]]] = [
        ("scalar", 1, ("-fno-tree-vectorize", *AVX2 * (machine == "x86_64")))
    ]
    builds.append(("neon" if machine == "aarch64" else "portable", 4, ()))
    if machine == "x86_64":
        builds += [("avx2", 8, AVX2), ("avx512", 16, AVX512)]
    return [
        Unit(
            f"kernels_{name}",
            SOURCES / "cpu" / "kernels.cpp",
            (f"-DSPLAT_KERNELS={name}", f"-DSPLAT_LANES={lanes}", *flags),
        )
        for name, lanes, flags in builds
    ]


def cpu_units(machine: str) -> list[Unit]:
    """All that does not depend on Python."""
    sources = sorted(path for path in SOURCES.glob("cpu/*.cpp") if path.name != "kernels.cpp")
    return kernel_units(machine) + [Unit(f"cpu_{path.stem}", path) for path in sources]


def binding_units() -> list[Unit]:
    folders = [sysconfig.get_path("include"), NANOBIND / "include"]
    folders.append(NANOBIND / "ext" / "robin_map" / "include")
    flags = ("-Os", "-DNB_COMPACT_ASSERTIONS", *(f"-isystem{folder}" for folder in folders))
    units = [Unit("nanobind", NANOBIND / "src" / "nb_combined.cpp", flags)]
    sources = sorted(SOURCES.glob("bindings/*.cpp"))
    return units + [Unit(f"bindings_{path.stem}", path, flags) for path in sources]


def find_nvcc() -> str | None:
    if named := os.environ.get("CUDACXX"):
        return shutil.which(named)
    # JetPack and NVIDIA's packages leave /usr/local/cuda/bin off the PATH.
    places = [f"{os.environ[home]}/bin/nvcc" for home in ("CUDA_HOME", "CUDA_PATH") if words(home)]
    return next(
        filter(None, map(shutil.which, [*places, "nvcc", "/usr/local/cuda/bin/nvcc"])), None
    )


def gpu_code_flags(nvcc: str) -> list[str]:
    """Machine code for each GPU, from as few PTX as will do. Those serve the GPUs to come."""
    known = {int(number) for number in re.findall(r"sm_(\d+)", output_of(nvcc, "--list-gpu-code"))}
    wanted = {int(number) for number in re.findall(r"\d+", os.environ.get("CUDAARCHS", ""))}
    gpus = sorted(wanted or known.intersection(GPUS))
    if not gpus or not known.issuperset(gpus):
        raise CudaError(f"{nvcc} compiles only for {sorted(known)}; set CUDAARCHS to some of them")
    # From Hopper on, CUB may overlap its kernels, and older PTX lacks the waits that this needs.
    groups = [gpu for gpu in gpus if gpu < 90], [gpu for gpu in gpus if gpu >= 90]
    return [
        f"-gencode=arch=compute_{group[0]},"
        f"code=[{''.join(f'sm_{gpu},' for gpu in group)}compute_{group[0]}]"
        for group in groups
        if group
    ]


def cuda_units(nvcc: str) -> list[Unit]:
    """Those of cuda/, the slowest first, and the bindings with `_native.cuda` switched on."""
    flags = (*gpu_code_flags(nvcc), *(f"-ccbin={host}" for host in words("CUDAHOSTCXX")))
    sources = sorted(SOURCES.glob("cuda/*.cu"), reverse=True) + sorted(SOURCES.glob("cuda/*.cpp"))
    binding = SOURCES / "cuda" / "binding.cpp"
    units = [Unit(f"cuda_{path.stem}", path, flags, True) for path in sources if path != binding]
    for unit in binding_units():
        if unit.name == "bindings_module":
            units.append(Unit("cuda_binding", binding, unit.flags))
            unit = replace(unit, name="cuda_module", flags=(*unit.flags, "-DSPLAT_WITH_CUDA"))
        units.append(unit)
    return units


def cuda_libraries(nvcc: str) -> list[str]:
    """A static runtime loads without a driver; hidden, it does not meet torch's."""
    settings = output_of(nvcc, "--dryrun", "-c", "none.cu")
    folders = shlex.split(" ".join(re.findall(r"^#\$ LIBRARIES=(.*)", settings, re.MULTILINE)))
    return [*folders, "-lcudart_static", "-ldl", "-lrt", "-Wl,--exclude-libs,libcudart_static.a"]


def _files_read(dependencies: Path) -> list[Path]:
    rule = dependencies.read_text() if dependencies.exists() else ""
    return [Path(name) for name in shlex.split(rule.replace("\\\n", " ").partition(": ")[2])]


def _fingerprint(command: Sequence[str], dependencies: Path) -> str:
    """Changes when the command does, or any file that the last compilation read."""
    digest = hashlib.sha256(" ".join(command).encode())
    for path in _files_read(dependencies):
        digest.update(path.read_bytes() if path.exists() else b"missing")
    return digest.hexdigest()


def compile_unit(unit: Unit, compiler: Sequence[str], build_dir: Path) -> Path:
    target, dependencies, stamp = (build_dir / f"{unit.name}.{end}" for end in ("o", "d", "sha"))
    command = [*compiler, *unit.flags, *words("CUDAFLAGS" if unit.by_nvcc else "CXXFLAGS")]
    command += [f"-I{SOURCES}", "-MMD", "-MF", str(dependencies), "-c", str(unit.source), "-o"]
    version = output_of(*compiler, "--version") if unit.by_nvcc else nanobind.__version__
    recipe = [*command, str(target), version]
    known = stamp.read_text() if stamp.exists() and target.exists() else ""
    if known != _fingerprint(recipe, dependencies):
        stamp.unlink(missing_ok=True)
        # Another build may be linking the old object, and a source may be edited meanwhile.
        fresh, start = target.with_suffix(f".{os.getpid()}.o"), time.time()
        subprocess.run([*command, str(fresh)], check=True)
        fresh.replace(target)
        if not any(
            start < path.stat().st_mtime < time.time() for path in _files_read(dependencies)
        ):
            stamp.write_text(_fingerprint(recipe, dependencies))
    return target


def compile_units(units: Sequence[Unit], build_dir: Path, nvcc: str = "nvcc") -> list[Path]:
    def compile_one(unit: Unit) -> Path:
        return compile_unit(unit, [nvcc, *NVCC] if unit.by_nvcc else host_compiler(), build_dir)

    build_dir.mkdir(parents=True, exist_ok=True)
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        return list(pool.map(compile_one, units))


def link(objects: Sequence[Path], output: Path, libraries: Sequence[str] = ()) -> None:
    # Renaming leaves the old file whole for a process that has it loaded.
    output.parent.mkdir(parents=True, exist_ok=True)
    linked = output.with_name(f".{os.getpid()}.{output.name}")
    command = [*host_compiler(), "-shared", *map(str, objects), *libraries, "-o", str(linked)]
    subprocess.run([*command, *words("CXXFLAGS"), *words("LDFLAGS")], check=True)
    linked.replace(output)


def build_extension(output: Path, build_dir: Path) -> None:
    """Compiles what has changed, and links `output`: with CUDA if that can be built."""
    machine = output_of(*words("CXX", "c++"), "-dumpmachine").split("-")[0]
    choice, nvcc = os.environ.get("SPLAT_SLAM_CUDA"), find_nvcc()
    if choice == "1" or (nvcc and choice != "0" and machine == os.uname().machine):
        try:
            if not nvcc:
                raise CudaError("nvcc was not found; set CUDACXX to its path")
            objects = compile_units(cuda_units(nvcc) + cpu_units(machine), build_dir, nvcc)
            link(objects, output, cuda_libraries(nvcc))
            return
        except (CudaError, subprocess.CalledProcessError) as error:
            if choice == "1":
                raise
            print(f"warning: building without the CUDA back end: {error}", file=sys.stderr)
    link(compile_units(binding_units() + cpu_units(machine), build_dir), output)


if __name__ == "__main__":
    module = f"_native{sysconfig.get_config_var('EXT_SUFFIX')}"
    build_extension(SOURCES.parent / "splat_slam_ros" / module, SOURCES.parent / "build" / "native")
