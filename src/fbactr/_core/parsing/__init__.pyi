from typing import Protocol, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fbactr._core.graph import Graph

_Floats = NDArray[np.float64]
_Ints = NDArray[np.int32]

ROW_TYPES: tuple[str, ...]
BOUND_TYPES: tuple[str, ...]

class ParseError(Exception): ...
class UnsupportedFeature(ParseError): ...

class Scanner:
    line: int
    def __init__(self, text: str) -> None: ...
    def __iter__(self) -> Self: ...
    def __next__(self) -> str: ...

class Records:
    def arrays(self) -> tuple[_Ints, _Ints, _Floats, _Ints]: ...

class MpsTables:
    rows: dict[str, int]
    columns: dict[str, int]
    row_types: Records
    markers: Records
    entries: Records
    rhs: Records
    ranges: Records
    bounds: Records
    def __init__(self, scanner: Scanner) -> None: ...
    def read(self, section: str) -> None: ...

class Forest:
    def __len__(self) -> int: ...
    def lowered(self, graph: Graph, inputs: ArrayLike) -> _Ints: ...
    def values(self, inputs: ArrayLike) -> _Floats: ...

class Tokens: ...

class TextTokens(Tokens):
    def __init__(self, scanner: Scanner) -> None: ...

class BinaryTokens(Tokens):
    position: int
    def __init__(self, content: bytes, position: int, swapped: bool) -> None: ...

class _Counts(Protocol):
    @property
    def variable_count(self) -> int: ...
    @property
    def row_count(self) -> int: ...
    @property
    def objective_count(self) -> int: ...
    @property
    def nonlinear_rows(self) -> int: ...
    @property
    def defined_count(self) -> int: ...
    @property
    def nonzeros(self) -> tuple[int, int]: ...

class Segments:
    forest: Forest
    entries: Records
    pairs: Records
    start: Records
    row_limits: _Floats
    bounds: _Floats
    maximizes: bool
    def __init__(self, tokens: Tokens, header: _Counts, max_depth: int, max_operands: int) -> None: ...

def parse_number(word: str) -> float: ...
def shown(word: str) -> str: ...
