"""Read the Sioux Falls network from the TNTP files of the Transportation Networks for Research collection."""

import re
from pathlib import Path

import numpy as np

from fbactr.problems._tolls import RoadNetwork

VEHICLES_PER_UNIT = 1000


def _body(path: Path) -> str:
    return path.read_text(encoding="utf-8").partition("<END OF METADATA>")[2]


def read_sioux_falls(folder: Path) -> RoadNetwork:
    """Read SiouxFalls_net.tntp and SiouxFalls_trips.tntp, with capacities and trips in thousands."""
    lines = _body(folder / "SiouxFalls_net.tntp").splitlines()
    links = np.loadtxt(lines, comments="~", usecols=(0, 1, 2, 4))
    tails, heads = links[:, :2].T.astype(np.intp) - 1

    blocks = _body(folder / "SiouxFalls_trips.tntp").split("Origin")[1:]
    origins = np.array([int(block.split()[0]) - 1 for block in blocks])
    trips = np.zeros((len(origins), max(tails.max(), heads.max()) + 1))
    for row, block in zip(trips, blocks, strict=True):
        for destination, count in re.findall(r"(\d+)\s*:\s*([^\s;]+)", block):
            row[int(destination) - 1] = float(count) / VEHICLES_PER_UNIT
    return RoadNetwork(tails, heads, links[:, 2] / VEHICLES_PER_UNIT, links[:, 3], origins, trips)
