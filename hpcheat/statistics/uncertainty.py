"""Error bars from the disagreement between runs of rising quality.

A result is stored with its witnesses, along a first axis of RUNS:

    0     the reported run, at the numerics that the user fixed
    1     the best run with every setting free (the same as 0 if none was fixed)
    2…4   the runs before that, each coarser in every setting and with other random paths

Whatever is derived from a run is derived from its witnesses too, and gets its error here.
"""

from __future__ import annotations

import numpy as np

from hpcheat.arrays import Array

RUNS = 5
# Each witness is about four times worse than the run after it. With these weights any one of
# them alone would give a generous bar, so all three must be close by chance for the bar to fail.
WITNESS_WEIGHTS = np.array([2.5, 0.9, 0.25])
NEIGHBOUR_WEIGHT = 0.8  # a difference that passes through zero at one time is seen at the next


def error(runs: Array, widening: float = 1.0, rounding: Array | float = 0.0, timed: bool = True) -> Array:
    """The error of runs[0], or NaN without witnesses. If `timed`, the last axis is the time, from 0."""
    weights = WITNESS_WEIGHTS.reshape(-1, *[1] * (runs.ndim - 1))
    spread = np.fmax.reduce(weights * abs(runs[2:] - runs[1]), axis=0) + rounding
    if spread.shape[-1] > 1:
        near, is_exact = NEIGHBOUR_WEIGHT * spread, (spread == 0) & (runs[1] == 0)  # as before a bath is switched on
        for own, other in ((np.s_[timed + 1 :], np.s_[timed:-1]), (np.s_[timed:-1], np.s_[timed + 1 :])):
            spread[..., own] = np.where(near[..., other] > spread[..., own], near[..., other], spread[..., own])
        spread[is_exact] = 0
    widened = spread * widening if np.isfinite(widening) else np.where(np.isfinite(runs[0]), np.inf, np.nan)
    return widened + np.nan_to_num(abs(runs[0] - runs[1]))
