"""Arrays of values with their bars, through functions and derivatives."""

from __future__ import annotations

from collections.abc import Callable
from itertools import product
from typing import NamedTuple

import numpy as np

from hpcheat.arrays import Array

STENCIL = 3  # values in a difference of second order
DIFFERENCE_SAFETY = 2.0  # on its distance from the differences of higher orders


class Bounded(NamedTuple):
    value: Array
    error: Array  # NaN where there is no estimate

    @classmethod
    def exact(cls, value: Array | float) -> Bounded:
        return cls(np.asarray(value, float), np.zeros(()))


def through(function: Callable[..., Array], *arguments: Bounded) -> Bounded:
    """Return the function, and the furthest that it moves within the bars. That is infinite if they reach a pole.

    In each argument it must be monotonic on either side of zero.
    """
    with np.errstate(all="ignore"):
        value = function(*(own.value for own in arguments))
        ends = [(own.value - own.error, own.value + own.error) for own in arguments]
        error = np.zeros(np.shape(value))
        for corner in product(*((low, high, np.clip(0.0, low, high)) for low, high in ends)):
            moved = abs(function(*corner) - value)
            error = np.maximum(error, np.where(np.isnan(moved), np.inf, moved))
        is_unknown = ~np.isfinite(value) | np.isnan(sum(own.error for own in arguments))
    return Bounded(np.where(np.isfinite(value), value, np.nan), np.where(is_unknown, np.nan, error))


def through_a_wave(function: Callable[[Array], Array], argument: Bounded) -> Bounded:
    """A sine or a cosine moves by no more than its argument does."""
    return Bounded(function(argument.value), np.minimum(argument.error, 2))


def _differences(x: Array, y: Array, size: int, before: int) -> tuple[Array, Array]:
    """Differentiate the polynomial through `size` values, of which so many lie before each place if there is room.

    The last axis of y runs along the rising x. The second result has the moduli of the weights in their place.
    """
    places = np.clip(np.arange(len(x)) - before, 0, len(x) - size)[:, None] + np.arange(size)
    span = np.ptp(x[places], axis=1, keepdims=True)
    powers = ((x[places] - x[:, None]) / span)[:, None] ** np.arange(size)[:, None]
    weights = np.linalg.inv(powers)[..., 1] / span
    return np.sum(y[..., places] * weights, axis=-1), np.sum(y[..., places] * abs(weights), axis=-1)


def derivative(found: Bounded, x: Array, axis: int) -> Bounded:
    """Differentiate along an axis with the values x, in any order and at any spacing.

    The bar has that of each value in the difference, and the distance to the differences through more values.
    """
    order = np.argsort(x)
    y, bars = (np.moveaxis(own, axis, -1)[..., order] for own in found)
    with np.errstate(all="ignore"):
        value, carried = _differences(x[order], y, STENCIL, 1)[0], _differences(x[order], bars, STENCIL, 1)[1]
        finer, cruder = (
            [(size, before) for size, before in ((4, 1), (4, 2), (5, 2)) if size <= len(x)],
            [(2, 0), (2, 1)],
        )
        distances = [np.full(value.shape, np.nan), np.full(value.shape, np.nan)]
        for k, stencils in enumerate((finer, cruder)):
            for stencil in stencils:
                distances[k] = np.fmax(distances[k], abs(_differences(x[order], y, *stencil)[0] - value))
        error = carried + DIFFERENCE_SAFETY * np.where(np.isnan(distances[0]), distances[1], distances[0])
    return Bounded(*(np.moveaxis(own[..., np.argsort(order)], -1, axis) for own in (value, error)))
