"""How the time to read a file grows with its size, beside readers that are written in C++."""

import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

import fbactr as fb
from bench.measure import best_time
from bench.report import duration, figure, table

COLUMNS = (13_000, 130_000)


def write_nl(path: Path, size: int) -> None:
    """Write a chain of nonlinear rows, which is the costly kind of content."""
    weights = np.random.default_rng(0).uniform(1, 2, (size, 4)).tolist()
    lines = ["g3 1 1 0", f"{size + 1} {size} 1 0 0", f"{size} 0", "0 0", f"{size + 1} 0 0", "0 0 0 1"]
    lines += ["0 0 0 0 0", f"{2 * size} 1", "0 0", "0 0 0 0 0"]
    for i, (a, b, c, _) in enumerate(weights):
        lines += (
            f"C{i} o54 3 o2 n{a} o5 v{i} n2 o2 n{b} o2 v{i} v{i + 1} o44 o2 n{c} o1 v{i} v{i + 1}".split()
        )
    lines += ["O0 0", "n0", "r", *["1 9"] * size, "b", *["0 -1 1"] * (size + 1)]
    lines += [f"k{size}", *(str(2 * i + 1) for i in range(size))]
    lines += [f"J{i} 2\n{i} {d}\n{i + 1} 0" for i, (*_, d) in enumerate(weights)]
    path.write_text("\n".join([*lines, "G0 1", "0 1", ""]))


def write_mps(path: Path, size: int) -> None:
    """Write a band of five entries in each column. Half of the columns and rows are the follower's."""
    weights, rows, half = np.random.default_rng(0).uniform(1, 2, (size, 5)).tolist(), range(size), size // 2
    lines = ["NAME band", "ROWS", " N cost", *(f" L r{i}" for i in rows), "COLUMNS"]
    lines += [f" x{j} r{(j + k) % size} {a}" for j in rows for k, a in enumerate(weights[j])]
    path.write_text("\n".join([*lines, "RHS", *(f" rhs r{i} 9" for i in rows), "ENDATA", ""]))
    listed = (f"LC {i}\nLR {i}\nLO -1" for i in range(half))
    path.with_suffix(".aux").write_text("\n".join([f"N {half}", f"M {half}", *listed, ""]))


def read_by_casadi(path: Path) -> None:
    """Read a .nl file into CasADi's expressions."""
    import casadi

    casadi.NlpBuilder().import_nl(str(path))


def read_by_highs(path: Path) -> None:
    """Read an MPS file into HiGHS's matrix, without the AUX file."""
    import highspy

    highs = highspy.Highs()
    highs.silent()
    highs.readModel(str(path))


FORMATS: dict[str, tuple[Callable[[Path, int], None], str, Callable[[Path], None]]] = {
    ".nl": (write_nl, "CasADi", read_by_casadi),
    ".mps": (write_mps, "HiGHS", read_by_highs),
}


def run(with_peers: bool) -> str:
    """Tabulate the time to read each format at each size."""
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for suffix, (write, peer, read) in FORMATS.items():
            for size in COLUMNS:
                write(path := Path(folder, f"model{suffix}"), size)
                megabytes, ours = path.stat().st_size / 1e6, best_time(partial(fb.read, path), runs=2)
                ratio = figure(best_time(partial(read, path), runs=2) / ours) if with_peers else "-"
                cells = figure(megabytes), duration(ours), duration(ours / megabytes), peer, ratio
                rows.append((f"{suffix}, {size:,} columns", *cells))
    return table(("file", "MB", "time", "time per MB", "peer", "ratio"), rows)
