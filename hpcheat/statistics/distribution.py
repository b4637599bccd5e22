"""P(Q) = ∫ χ(u) exp(−iuQ) du / 2π from samples on a uniform grid, through a Gaussian window.

The window convolves P with a Gaussian, which keeps its norm, its sign and its mean.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from hpcheat.arrays import Array

WINDOW_REACH = 4.5  # standard deviations of the window at the last u, where it has fallen to 4e-5
FEWEST_FIELDS = 8
MOST_AMPLIFIED = 10.0  # the factor on the errors of χ up to which the fields count as telling whole numbers apart
EDGE = 0.95  # the share of the q range beyond which density is a sign of aliasing
TAIL_REACH = 1.5  # u over t, from which χ may have settled on its limit
TAIL_SAFETY = 3.0  # on χ's variation over its tail; an approach as 1/u² leaves up to 2.3 times that


def uniform_fields(fields: Array) -> Array | None:
    """Indices of the fields that are ±δu, ±2δu, …, ±Nδu; None if they are no such grid."""
    sizes, first = np.unique(abs(fields), return_index=True)
    sizes, first = sizes[sizes > 0], first[sizes > 0]
    uniform = len(sizes) >= FEWEST_FIELDS and np.allclose(
        sizes, sizes[-1] * np.arange(1, len(sizes) + 1) / len(sizes), rtol=1e-9, atol=0
    )
    return first if uniform else None


@dataclass(frozen=True)
class Distribution:
    q: Array  # symmetric about 0, and one whole period of the transform
    density: Array  # (time, q)
    error: Array
    resolution: float  # the standard deviation of the Gaussian by which P is broadened
    edge_weight: Array  # (time,): the probability at the edges of the range


def transform(step: float, chi: Array, chi_error: Array) -> Distribution:
    """`chi` is (u, time), at u = step, 2 step, …"""
    count = len(chi)
    size, resolution = 4 * count + 1, WINDOW_REACH / (count * step)
    window = np.exp(-((WINDOW_REACH * np.arange(2 * count + 1) / count) ** 2) / 2)
    padded = np.concatenate([np.ones_like(chi[:1]), chi]) * window[: count + 1, None]
    density = np.fft.fftshift(np.fft.hfft(padded, size, axis=0), axes=0).T * step / (2 * math.pi)
    q = np.arange(-2 * count, 2 * count + 1) * 2 * math.pi / (size * step)
    at_edge = abs(density[:, abs(q) >= EDGE * q[-1]])
    # The samples' errors, the window's cut, and what folds back from beyond the range.
    error = (window[1 : count + 1] @ chi_error + window[count + 1 :].sum()) * step / math.pi + at_edge.max(axis=1)
    return Distribution(
        q, density, np.repeat(error[:, None], size, axis=1), resolution, at_edge.sum(axis=1) * (q[1] - q[0])
    )


def of_whole_numbers(fields: Array, chi: Array, chi_error: Array) -> Distribution:
    """P(N) from χ(u) = Σ P(N) exp(iuN), by least squares, for as many numbers as the fields can tell apart.

    Fields that run from 0 to π in n steps tell those below n. What lies beyond folds back, so the bar holds the
    probability of the last ones, and what the fit leaves unexplained.
    """
    u, chi = np.r_[0, fields], np.concatenate([np.ones_like(chi[:1]), chi])
    for highest in range(len(fields), -1, -1):
        numbers = np.arange(-highest, highest + 1.0)
        waves = np.concatenate([np.cos(np.outer(u, numbers)), np.sin(np.outer(u, numbers))])
        if np.linalg.cond(waves) < MOST_AMPLIFIED:
            break
    inverse, samples = np.linalg.pinv(waves), np.concatenate([chi.real, chi.imag])
    weights = inverse @ samples
    edge = abs(weights[0]) + abs(weights[-1]) + abs(waves @ weights - samples).max(axis=0, initial=0)
    error = np.hypot(*np.split(inverse, 2, axis=1))[:, 1:] @ chi_error + edge
    return Distribution(numbers, weights.T, error.T, 0.0, edge)


def peak_weight(fields: Array, chi: Array, time: float) -> tuple[float, float]:
    """The weight of the δ peak at Q = 0, which is χ(u → ∞), and how far the last u may be from that limit."""
    if time == 0:
        return 1.0, 0.0
    tail = chi[fields >= (time + fields[-1]) / 2]
    if fields[-1] < TAIL_REACH * time * (1 - 1e-9) or len(tail) < 3:
        return math.nan, math.nan
    return float(tail[-1].real), float(TAIL_SAFETY * abs(tail - tail[-1]).max() + abs(tail[-1].imag))
