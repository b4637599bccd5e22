"""The array type used in annotations. Shapes are given in comments where an array is made."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]


def nearest(grid: Array, wanted: Array) -> Array:
    """The index on a rising grid of each value."""
    return np.searchsorted((grid[1:] + grid[:-1]) / 2, wanted)


def counting_up(counts: Array) -> Array:
    """List the numbers 0 … count − 1 for each count, in one row."""
    return np.arange(counts.sum()) - np.repeat(np.cumsum(counts) - counts, counts)
