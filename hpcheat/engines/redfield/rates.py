"""The golden rule's rates."""

from __future__ import annotations

import math

import numpy as np

from hpcheat.arrays import Array
from hpcheat.model.bath import NEAR_ZERO, Bath


def exchange_rates(bath: Bath, released: Array) -> tuple[Array, Array]:
    """Return the rates at which L and at which L† make the system release this energy."""
    return 2 * math.pi * bath.exchanged(released)[0], 2 * math.pi * bath.exchanged(-released)[1]


def rate(bath: Bath, frequencies: Array) -> Array:
    """Return γ(ω), at which the bath takes the energy ω: 2π J (n + 1) for ω > 0, and 2π J n at |ω| for ω < 0."""
    if not bath.bandwidth():
        return np.zeros(frequencies.shape)
    is_zero = abs(frequencies) < NEAR_ZERO * bath.bandwidth()
    sizes = np.where(is_zero, bath.bandwidth(), abs(frequencies))
    rates = 2 * math.pi * bath.density(sizes) * (bath.occupation(sizes) + (frequencies > 0))
    # Where the limit is infinite, the input is refused unless the coupling has no such element.
    return np.where(is_zero, np.nan_to_num(bath.dephasing_limit(), posinf=0.0), rates)
