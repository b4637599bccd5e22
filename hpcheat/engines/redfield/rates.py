"""The golden rule's rates."""

from __future__ import annotations

import math
from functools import lru_cache

import numpy as np

from hpcheat.arrays import Array
from hpcheat.model.bath import Bath

NEAR_ZERO = 1e-12  # a frequency below this share of the bandwidth is that of two degenerate levels
FLAT = 0.01  # J/ω has a finite limit at ω = 0 if it changes by less than this over three decades there


@lru_cache(maxsize=256)
def dephasing_limit(bath: Bath) -> float:
    """γ(0) = 2πT × the limit of J/ω. It is zero for a super-Ohmic bath, and infinite for a warm sub-Ohmic one."""
    frequencies = NEAR_ZERO * bath.bandwidth() * np.array([1, 1e3])
    lowest, higher = bath.density(frequencies) / frequencies
    if not bath.temperature or lowest < (1 - FLAT) * higher:
        return 0.0
    return math.inf if lowest > (1 + FLAT) * higher else 2 * math.pi * bath.temperature * float(lowest)


def rate(bath: Bath, frequencies: Array) -> Array:
    """γ(ω), at which the bath takes the energy ω: 2π J (n + 1) for ω > 0, and 2π J n at |ω| for ω < 0."""
    if not bath.bandwidth():
        return np.zeros(frequencies.shape)
    is_zero = abs(frequencies) < NEAR_ZERO * bath.bandwidth()
    sizes = np.where(is_zero, bath.bandwidth(), abs(frequencies))
    rates = 2 * math.pi * bath.density(sizes) * (bath.occupation(sizes) + (frequencies > 0))
    # Where the limit is infinite, the input is refused unless the coupling has no such element.
    return np.where(is_zero, np.nan_to_num(dephasing_limit(bath), posinf=0.0), rates)
