"""Markdown tables, printed and written between the marker comments of the manual and the README."""

import os
import platform
import re
from collections import Counter
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path

PAGE = Path(__file__).parents[1] / "docs" / "benchmarks.md"
README = PAGE.parents[1] / "README.md"
IMAGES = PAGE.parent / "images"
# The page's own hardware, and the line under each table, which names other hardware only.
HARDWARE = re.compile(r"^Hardware: (.+)\.$", re.MULTILINE)
COMMAND = re.compile(r"^Command: `([^`]+)`(?:, on (.+))?\.$", re.MULTILINE)


def table(headings: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    """Lay out a table that reads as well in a terminal as on a page."""
    lines = [[str(cell) for cell in row] for row in (headings, *rows)]
    widths = [max(3, *map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * widths[0], *("-" * (width - 1) + ":" for width in widths[1:])])
    return "\n".join(
        "| " + " | ".join([line[0].ljust(widths[0]), *map(str.rjust, line[1:], widths[1:])]) + " |"
        for line in lines
    )


def figure(value: float) -> str:
    """Round to three significant digits, without an exponent."""
    return f"{float(f'{value:.3g}'):g}"


def duration(seconds: float) -> str:
    """Format a time in the unit that suits it."""
    if seconds < 1e-3:
        return f"{figure(seconds * 1e6)} µs"
    return f"{figure(seconds * 1e3)} ms" if seconds < 1 else f"{figure(seconds)} s"


def machine() -> str:
    """Describe the hardware and the versions that a measurement depends on."""
    details = Path("/proc/cpuinfo")
    lines = details.read_text().splitlines() if details.exists() else []
    models = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    packages = ", ".join(f"{name} {version(name.lower())}" for name in ("NumPy", "SciPy", "CasADi"))
    return (
        f"{next(models, platform.machine())}, {os.cpu_count()} logical cores, {platform.system()}; "
        f"Python {platform.python_version()}, {packages}"
    )


def write_section(name: str, text: str, page: Path = PAGE) -> None:
    """Replace what lies between the comments `begin name` and `end name`."""
    begin, end = f"<!-- begin {name} -->", f"<!-- end {name} -->"
    before, _, rest = page.read_text(encoding="utf-8").partition(begin)
    _, found, after = rest.partition(end)
    if not found:
        raise ValueError(f"{page} has no {begin} followed by {end}")
    page.write_text(f"{before}{begin}\n\n{text}\n\n{end}{after}", encoding="utf-8")


def _command_line(command: str, hardware: str | None) -> str:
    return f"Command: `{command}`, on {hardware}." if hardware else f"Command: `{command}`."


def write_measurement(name: str, text: str, command: str, hardware: str, page: Path = PAGE) -> None:
    """Replace a section by `text` and its command.

    The hardware behind most sections is stated once for the page, and any other beside its command.
    """
    write_section(name, f"{text}\n\n{_command_line(command, hardware)}", page)
    content = page.read_text(encoding="utf-8")
    (stated,) = HARDWARE.findall(content)
    ((common, _),) = Counter(other or stated for _, other in COMMAND.findall(content)).most_common(1)

    def relabel(line: re.Match[str]) -> str:
        own = line[2] or stated
        return _command_line(line[1], None if own == common else own)

    content = HARDWARE.sub(lambda _: f"Hardware: {common}.", COMMAND.sub(relabel, content))
    page.write_text(content, encoding="utf-8")
