"""Compile the core's generated C for Windows and macOS, against their own Python and NumPy headers.

Nothing is linked or run. ``make cross`` provides a finished build, whose modules and flags are taken, and
Zig, which is Clang with the C headers of MinGW and macOS. ``micromamba`` must be on the path, to fetch
Python's headers from conda-forge; NumPy's come from its wheels. MinGW's GCC is used too if it is on the path.
"""

import argparse
import importlib.metadata
import json
import os
import shlex
import shutil
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

PYTHON = f"{sys.version_info.major}.{sys.version_info.minor}"
NUMPY = importlib.metadata.version("numpy")  # the generated C needs the headers of this very version
ZIG = sys.executable, "-m", "ziglang", "cc", "-target"
MINGW = "x86_64-w64-mingw32-gcc"
WIN64 = "-DMS_WIN64="  # which Meson adds on Windows, since Python 3.11's headers define it only for MSVC
FLAGS = (
    "-O0",
    "-g0",
    "-fno-sanitize=all",
    "-Werror=implicit-function-declaration",
    "-Werror=incompatible-pointer-types",  # such as long* for long long*
    "-Werror=overflow",  # of a constant, where a long has 32 bits
    "-Werror=shift-count-overflow",
    "-Werror=pointer-arith",  # MSVC refuses it on void*
    "-Werror=vla",  # and has no variable-length arrays
)


class Target(NamedTuple):
    compiler: tuple[str, ...]
    conda_platform: str
    wheel_platform: str


TARGETS = {
    "windows-gcc": Target((MINGW, WIN64), "win-64", "win_amd64"),
    "windows-clang": Target((*ZIG, "x86_64-windows-gnu", WIN64), "win-64", "win_amd64"),
    "macos-arm64": Target((*ZIG, "aarch64-macos.11.0"), "osx-arm64", "macosx_14_0_arm64"),
    "macos-x86_64": Target((*ZIG, "x86_64-macos.11.0"), "osx-64", "macosx_14_0_x86_64"),
}


def modules(build: Path) -> Iterator[tuple[str, Path, list[str]]]:
    """Yield the name, the C file and the language flags of each extension module of a Meson build."""
    for entry in json.loads((build / "compile_commands.json").read_text(encoding="utf-8")):
        if (source := build / entry["file"]).suffix == ".c":
            flags = [word for word in shlex.split(entry["command"]) if word.startswith(("-D", "-std", "-f"))]
            yield source.parent.name.partition(".")[0], source, flags


def headers(target: Target, cache: Path) -> list[Path]:
    """Fetch a target's Python and NumPy unless the cache has them, and return their folders of headers."""
    python = cache / f"python-{PYTHON}-{target.conda_platform}"
    numpy = cache / f"numpy-{NUMPY}-{target.conda_platform}"
    if not any(python.glob("include/**/Python.h")):
        if not shutil.which("micromamba"):
            sys.exit("micromamba is needed on the path, to fetch Python's headers from conda-forge")
        shutil.rmtree(python, ignore_errors=True)
        create = ["micromamba", "create", "--yes", "--quiet", "--no-deps", "--prefix", python]
        create += ["--override-channels", "--channel", "conda-forge", "--platform", target.conda_platform]
        environment = os.environ | {"CONDA_OVERRIDE_OSX": "14"}  # or no macOS package is installable
        subprocess.run([*create, f"python={PYTHON}"], check=True, env=environment)
    if not numpy.exists():
        install = [sys.executable, "-m", "pip", "install", "--quiet", "--no-compile", "--only-binary=:all:"]
        install += ["--disable-pip-version-check", "--platform", target.wheel_platform, "--target", numpy]
        subprocess.run([*install, f"numpy=={NUMPY}"], check=True)
    return [next(python.glob("include/**/Python.h")).parent, numpy / "numpy" / "_core" / "include"]


def failures(target: Target, build: Path, cache: Path) -> list[str]:
    """Compile every module for a target, and return the names of those that fail."""
    includes, failed = [f"-isystem{folder}" for folder in headers(target, cache)], []
    for name, source, flags in modules(build):
        command = [*target.compiler, *flags, *FLAGS, *includes, "-c", source, "-o", cache / "module.o"]
        run = subprocess.run(command, capture_output=True, text=True)
        if run.returncode:
            print(run.stderr, file=sys.stderr)
            failed.append(name)
    return failed


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("build", type=Path, help="Meson's build folder")
    parser.add_argument("cache", type=Path, help="a folder for the headers")
    parser.add_argument("targets", nargs="*", help=f"of {', '.join(TARGETS)}; all of them by default")
    given = parser.parse_args()
    if unknown := set(given.targets) - TARGETS.keys():
        parser.error(f"unknown target {min(unknown)!r}; choose from {', '.join(TARGETS)}")
    if not (count := len(list(modules(given.build)))):
        parser.error(f"{given.build} has no C files")
    status = 0
    for name in given.targets or TARGETS:
        if not shutil.which(compiler := TARGETS[name].compiler[0]):
            print(f"{name}: not checked, since {compiler} is not on the path", flush=True)
            status |= name in given.targets
            continue
        failed = failures(TARGETS[name], given.build, given.cache.resolve())
        summary = f"{name}: {count - len(failed)} of {count} modules compile"
        print(summary, *failed, sep="\n  failed: ", flush=True)
        status |= bool(failed)
    return status


if __name__ == "__main__":
    sys.exit(main())
