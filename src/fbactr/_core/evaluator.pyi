import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.sparse import csr_array

from fbactr._core.tape import Tape

class Evaluator:
    tape: Tape
    def __init__(self, tape: Tape) -> None: ...
    def completed(self, inputs: ArrayLike, point: ArrayLike) -> NDArray[np.float64]: ...
    def values(self, inputs: ArrayLike, point: ArrayLike) -> NDArray[np.float64]: ...
    def derivatives(
        self, inputs: ArrayLike, point: ArrayLike, weights: ArrayLike
    ) -> tuple[NDArray[np.float64], csr_array[np.float64], csr_array[np.float64]]: ...
