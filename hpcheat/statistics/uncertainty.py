"""Error bars from the disagreement between runs of rising quality.

A result is stored with the runs that it is compared with, along a first axis of RUNS:

    0     the reported run, at the numerics that the user fixed
    1     the best run with every setting free (the same as 0 if none was fixed)
    2…4   the runs before that, each coarser in every setting and with other random paths

Under the tempo engine, run 1 differs only in its stencil, and runs 2 to 4 in the step, the memory and the precision.
Whatever is derived from a run is derived from those too, and gets its error here.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from hpcheat.arrays import Array
from hpcheat.model.record import Comparison

RUNS, COMPARISON_RUNS = 5, 3
# Each comparison run is about four times worse than the run after it. With these weights all of them must be close by
# chance for the bar to fail, so two need larger weights than three. They were chosen on other models than those of
# the table in docs/accuracy.md.
REFINEMENT_WEIGHTS = {
    Comparison.REFINEMENTS: (2.2, 0.65, 0.05),
    Comparison.FEW_REFINEMENTS: (4.0, 1.5, 0.0),
    Comparison.SECOND_REFINEMENTS: (1.6, 0.55, 0.18),
    Comparison.FIRST_REFINEMENTS: (2.5, 0.9, 0.25),
}
# Half the memory errs at least 1.4 times as much, and ten less in p at least twice.
MEMORY_WEIGHT, PRECISION_WEIGHT = 2.5, 1.5
SLOWEST_RATE_ERROR = 0.05  # the share of a steady state's slowest rate to which it is sought; its bar includes that
NEIGHBOUR_WEIGHT = 0.8  # a difference that passes through zero at one time is seen at the next
ROUNDING = 1e-14  # the least bar of a steady value, as a share of it, since exact solves may agree in every digit


def error(runs: Array, comparison: Comparison, widening: Any = 1.0, timed: bool = True) -> Array:
    """The error of runs[0], or NaN without comparison runs. If `timed`, the last axis is the time, from 0.

    Except under tempo, `widening` may be an array.
    """
    if comparison == Comparison.ONE_BY_ONE:
        step_weight, widening = (widening, 1.0) if np.isfinite(widening) else (1.0, widening)
        spread = parts(runs, step_weight).sum(axis=0)
    else:
        weights = np.reshape(REFINEMENT_WEIGHTS[comparison], (-1, *[1] * (runs.ndim - 1)))
        spread = np.fmax.reduce(weights * abs(runs[2:] - runs[1]), axis=0)
    known = np.flatnonzero(np.isfinite(runs[0]).reshape(-1, spread.shape[-1]).any(axis=0))[timed:]
    near, is_exact = NEIGHBOUR_WEIGHT * spread, (spread == 0) & (runs[1] == 0)  # as before a bath is switched on
    for own, other in ((known[1:], known[:-1]), (known[:-1], known[1:])):
        spread[..., own] = np.where(near[..., other] > spread[..., own], near[..., other], spread[..., own])
    spread[is_exact] = 0
    spread = spread if timed else np.maximum(spread, ROUNDING * abs(runs[0]))
    unbounded, is_bounded = np.where(np.isfinite(runs[0]), np.inf, np.nan), np.isfinite(widening)
    widened = np.where(is_bounded, spread * np.where(is_bounded, widening, 1), unbounded)
    return widened + np.nan_to_num(abs(runs[0] - runs[1]))


def parts(runs: Array, step_weight: float) -> Array:
    """The errors from the step, the memory and the precision, where each comparison run has one of them changed."""
    return np.reshape([step_weight, MEMORY_WEIGHT, PRECISION_WEIGHT], (-1, *[1] * (runs.ndim - 1))) * abs(
        runs[2:] - runs[0]
    )
