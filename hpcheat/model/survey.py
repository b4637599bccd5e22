"""Finding the features of a user's function, of which nothing is known but its values.

No sampling finds everything. This one is dense, closes in on the places that the user names,
and says when it has seen a sign of missing something.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hpcheat.arrays import Array
from hpcheat.model import panels

SAMPLES = 300_000
JITTER = (5**0.5 - 1) / 2  # so that the samples fall in step with no period
CLOSING_IN = 2.0 ** -np.arange(0, 40, 0.25)  # distances from a named place, as shares of the whole range
FIT, UNSEEN = 1e-10, 1e-7  # errors of the panels, as shares of the largest value: aimed at, and taken as a miss
MOST_ROUNDS = 30
GLIMPSE = 0.05  # the share of the function's range by which a sample stands out from its neighbours


@dataclass(frozen=True, eq=False)
class Survey:
    edges: Array  # of panels on each of which the function is a polynomial
    samples: int
    is_flat: bool
    glimpses: tuple[float, ...]  # where only a sample or two saw a feature


def even_samples(lower: float, upper: float) -> Array:
    index = np.arange(SAMPLES)
    return lower + (upper - lower) * (index + 0.25 + 0.5 * (index * JITTER % 1)) / SAMPLES


def survey(function: Callable[[Array], Array], edges: Array, samples: Array, places: Sequence[float]) -> Survey:
    """Split the panels between `edges` until they agree with the function at every sample."""
    values = function(samples)
    glimpses = _glimpses(samples, values)
    reach = [min(edges[-1] - edges[0], abs(place) or np.inf) for place in places]
    near = np.ravel([place + far * np.r_[0, CLOSING_IN, -CLOSING_IN] for place, far in zip(places, reach, strict=True)])
    if len(near := near[(near > edges[0]) & (near < edges[-1])]):
        samples, order = np.unique(np.r_[samples, near], return_index=True)
        values = np.r_[values, function(near)][order]
    for _ in range(MOST_ROUNDS):
        fitted = panels.fit(function, edges, FIT)
        edges = np.r_[fitted.lower, fitted.upper[-1]]
        misses = abs(fitted(samples) - values)
        missed = np.flatnonzero(misses > UNSEEN * abs(values).max())
        missed = missed[np.argsort(-misses[missed])]
        worst = missed[np.unique(np.searchsorted(edges, samples[missed]), return_index=True)[1]]  # of each panel
        finer = np.union1d(edges, _around(function, fitted, samples[worst]))
        if len(finer) == len(edges):
            break
        edges = finer
    return Survey(edges, len(samples), bool(np.ptp(values) == 0), glimpses)


def _around(function: Callable[[Array], Array], fitted: panels.Panels, places: Array) -> Array:
    """Edges that close in on each place from both ends of its panel, for as long as the function still changes."""
    panel = np.searchsorted(fitted.lower, places, side="right") - 1
    ends = np.stack([fitted.lower[panel], fitted.upper[panel]], axis=1) - places[:, None]
    edges = places[:, None, None] + ends[..., None] * CLOSING_IN[8::8]  # (place, side, distance)
    miss, centre = function(edges) - fitted(edges), (function(places) - fitted(places))[:, None, None]
    return np.r_[places, edges[abs(miss - centre) > 0.01 * abs(centre)]]


def _glimpses(samples: Array, values: Array) -> tuple[float, ...]:
    """A median follows a smooth function and a jump, but not a spike."""
    spikes = abs(values[2:-2] - np.median(sliding_window_view(values, 5), axis=1))
    return tuple(samples[2:-2][spikes > GLIMPSE * np.ptp(values)][:10].tolist())
