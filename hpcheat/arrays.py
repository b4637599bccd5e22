"""The array type used in annotations. Shapes are given in comments where an array is made."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def nearest(grid: Array, wanted: Array) -> Array:
    """The index on a rising grid of each value."""
    return np.searchsorted((grid[1:] + grid[:-1]) / 2, wanted)
