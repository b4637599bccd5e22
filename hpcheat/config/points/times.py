"""The output times, as the very numbers that a user would type or compute to select them."""

from __future__ import annotations

from fractions import Fraction
from functools import lru_cache

import numpy as np

from hpcheat.arrays import Array
from hpcheat.config import limits
from hpcheat.config.points.view import View
from hpcheat.config.text import scalars

DEFAULT_OUTPUTS = 20  # without `time.every`
SAME_TIME = 1e-13  # relative
LARGEST_DENOMINATOR = 1000


def _as_meant(number: float) -> Fraction | None:
    """The short decimal or simple fraction that the number stands for, if there is one."""
    for simple in (Fraction(f"{number:.10g}"), Fraction(number).limit_denominator(LARGEST_DENOMINATOR)):
        if abs(simple - number) <= 1e-15 * number:
            return simple
    return None


@lru_cache(maxsize=256)
def times(view: View) -> Array:
    if not view.items:
        return np.empty(0)
    end = view.get("end")
    every = view.get("every", end / DEFAULT_OUTPUTS)
    try:
        count = scalars.whole_steps(0, end, every, limits.OUTPUT_TIMES)
    except ValueError as error:
        raise view.error("every", str(error)) from None
    meant = _as_meant(end)
    if meant is None and "every" in view.values and abs(count * every - end) <= 1e-15 * end:
        return np.r_[every * np.arange(count), end]
    numerator, denominator = (meant or Fraction(end)).as_integer_ratio()
    if count * max(numerator, denominator) < 2**53:  # whole numbers that floating point holds exactly
        return np.arange(count + 1.0) * numerator / (count * denominator)
    return np.array([k * numerator / (count * denominator) for k in range(count + 1)])  # each rounded once


def merged(*grids: Array) -> Array:
    """The times of all, of which those that differ only by rounding count once."""
    both = np.unique(np.concatenate(grids))
    return both[np.diff(both, prepend=-np.inf) > SAME_TIME * both]
