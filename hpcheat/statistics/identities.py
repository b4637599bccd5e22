"""Two numbers that are computed apart and must be equal. If they are not, the result is not marked as converged.

Such a check sees a mistake that every refinement makes alike, which no error bar can.
"""

from __future__ import annotations

import numpy as np

from hpcheat.arrays import Array

# On the sum of the two error bars. With less, the rare bar that is a little short would raise a false alarm.
BAR_SLACK = 3.0
ROUNDING = 1e-7  # of numbers that were fitted to stored samples, as a share of their size
OUR_FAULT = "That is a fault of hpcheat, and not of your input. Please report it"
FIRST_LAW = f"the first law fails by more than the error bars allow. {OUR_FAULT}."


def disagree(first: Array, second: Array, bars: Array, allowed: Array | float) -> bool:
    """Whether they differ anywhere by more than their bars and what is allowed besides. Nothing follows from a NaN."""
    return bool(np.any(abs(first - second) > BAR_SLACK * bars + allowed))
