from numpy.typing import ArrayLike

from fbactr._core.control import Control

class Workspace:
    def __init__(
        self, reformulation: object, inputs: ArrayLike, centre: ArrayLike, scale: ArrayLike, published: bool
    ) -> None: ...
    def configure(self, control: Control, tolerance: float, iterations: int) -> None: ...
