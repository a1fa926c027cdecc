"""The compiled kernels. Each folder is one extension module."""

from typing import NewType

import numpy as np
from numpy.typing import NDArray

CorePoint = NewType("CorePoint", NDArray[np.float64])
"""An input vector in the layout of a reformulation: its variables, its multipliers, and its parameters."""
