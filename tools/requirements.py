"""Print what one of the Makefile's environments needs, from pyproject.toml and without building fbactr.

Each argument is an extra, or "build" to compile the package, "wheel" to distribute it, or "cross" to
cross-compile it. With "--oldest" first, each requirement is held to the oldest version that it allows.
"""

import sys
import tomllib
from collections.abc import Iterator
from pathlib import Path

PYPROJECT = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8"))
PROJECT = PYPROJECT["project"]
TOOLS = {
    # Older versions of pip pass on only the last of a repeated configuration setting.
    "build": [*PYPROJECT["build-system"]["requires"], *PROJECT["dependencies"], "ninja", "pip>=23.1"],
    "wheel": ["build", "auditwheel; sys_platform == 'linux'", "patchelf; sys_platform == 'linux'"],
    "cross": ["ziglang~=0.17.1"],
}


def requirements(group: str) -> Iterator[str]:
    """Yield a group's requirements, with references to the project's own extras expanded."""
    if group in TOOLS:
        yield from TOOLS[group]
        return
    yield from PROJECT["dependencies"]
    for requirement in PROJECT["optional-dependencies"][group]:
        name, _, extras = requirement.partition("[")
        if name == PROJECT["name"]:
            for extra in extras.removesuffix("]").split(","):
                yield from requirements(extra)
        else:
            yield requirement


if __name__ == "__main__":
    groups = [word for word in sys.argv[1:] if word != "--oldest"]
    lines = sorted({line for group in groups for line in requirements(group)})
    print(*(line.replace(">=", "==") if "--oldest" in sys.argv else line for line in lines), sep="\n")
