"""Random ket and bra paths on one side of a cut in time, on which the functional is fitted.

The paths that carry weight in the path integral jump rarely, and their two branches differ
only for as long as the bath takes to dephase them. The samples have that shape. Jump times are
uniform in the logarithm of the distance from the cut, so that every time scale is represented
and nothing depends on the system's Hamiltonian.
"""

from __future__ import annotations

import math

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.influence import Environment, ringing

# These shares only decide how fast the fit converges, not to what. They came from a search for
# the least error at a given bond dimension, on spin-boson models drawn from the supported ranges.
MOST_JUMPS = 5
SPARSENESS = 2.2  # each path keeps a jump with probability x^SPARSENESS, for its own uniform x
DEPHASING = 18.0  # the mean exponent by which a coherence has decayed when it ends
LONG_COHERENCES = 0.15  # share of coherences that are limited by dephasing alone
STAGGERED_JUMPS = 0.3  # share of jumps that ket and bra make at different times
STAGGERED_ENDS = 0.35  # share of paths in which one branch is decoupled before the other
LONG_PATHS = 0.1  # share of paths with a length uniform up to the horizon
IDLE_AT_CUT = 0.18  # share of paths that begin with both branches decoupled
APART_AT_CUT = 0.5  # share of paths whose branches differ at the cut
DECOUPLED_AT_CUT = 0.33  # share of those in which one branch is decoupled
SHORTEST = 0.25  # in units of the bath's fastest time; below it, distances are uniform
NOISE_RATE, LEAST_RATE = 6, 10  # the fastest time is no longer than 1 / (this × the noise), nor than the horizon / this
GROWTH = 0.13  # by which each interval of the time grid is longer than the last
OVERLAP_SPACING = 2.0  # of that grid within u of the cut, in units of the bath's fastest time
MOST_OVERLAP_INTERVALS = 200
OVERLAP_SHARE = 0.6  # of the distances that fall there, at a large u
OVERLAP_ONSET = 10  # spacings, at which u has half of that share
# A bath that rings remembers many jumps, wherever they fall, and hardly ties the branches together.
# These replace the values above, in step with the strength of the ringing.
RINGING_JUMPS, RINGING_SPARSENESS, RINGING_STAGGERED, RINGING_LONG_PATHS = 8, 1.2, 0.9, 0.4
RINGING_OVERLAP = 0.3  # share of the ringing time that is sampled evenly


class Sampler:
    def __init__(
        self, environment: Environment, horizon: float, resolution: float, field: float, rng: np.random.Generator
    ):
        self.rng, self.horizon, self.values = rng, horizon, np.array(environment.values)
        self.spread = environment.spread()
        rate = max(environment.bandwidth(), NOISE_RATE * environment.noise_amplitude(), LEAST_RATE / horizon)
        self.shortest = resolution * SHORTEST / rate
        span = math.log1p(2 * horizon / self.shortest)
        self.edges = self.shortest / 2 * np.expm1(np.linspace(0, span, math.ceil(span / GROWTH) + 1))
        # A counting field u pairs a jump at any distance below u with one across the cut.
        strength, duration = ringing(environment, horizon)
        plain = np.array([MOST_JUMPS, SPARSENESS, STAGGERED_JUMPS, LONG_PATHS])
        rich = np.array([RINGING_JUMPS, RINGING_SPARSENESS, RINGING_STAGGERED, RINGING_LONG_PATHS])
        jumps, self.sparseness, self.staggered, self.long_paths = plain + strength * (rich - plain)
        self.jumps, field = round(jumps), field + RINGING_OVERLAP * duration
        self.overlap, spacing = field, OVERLAP_SPACING / rate
        if field > spacing:
            even = np.linspace(0, field + 4 * spacing, min(MOST_OVERLAP_INTERVALS, math.ceil(field / spacing) + 5))
            coarse = np.diff(self.edges, append=np.inf) > even[1]
            self.edges = np.unique(
                np.r_[self.edges[~coarse | (self.edges > even[-1])], even[even > self.edges[~coarse].max(initial=0)]]
            )
        self.overlap_share = OVERLAP_SHARE * field / (field + OVERLAP_ONSET * spacing)
        self.durations = np.geomspace(self.shortest / 100, horizon, 200)
        self.dephasing = np.maximum.accumulate(environment.integrated(self.durations, 2)[0, 0].real)

    def draw(self, count: int) -> Array:
        """Each path's mean over each interval between `edges`: (path, branch, interval).

        The first path is empty: the system decoupled on both branches.
        """
        rng, kinds = self.rng, len(self.values)
        visited = rng.integers(0, kinds, (count, 1)) + np.cumsum(
            rng.integers(1, max(2, kinds), (count, 1 + self.jumps)), axis=1
        )
        levels = self.values[visited % kinds]  # (path, constant piece)
        idle = self._sometimes(IDLE_AT_CUT, self._distances(count, 1, 1))
        bounds = self._pieces(count) + idle
        decoupled = rng.random(count) < DECOUPLED_AT_CUT
        apart = np.where(decoupled, self._lifetimes(self.spread / 2, count), self._lifetimes(self.spread, count))
        first = np.zeros((count, 2, 2))  # (path, branch, bound) of a piece with the branches apart
        first[np.arange(count), rng.integers(0, 2, count), 1] = self._sometimes(APART_AT_CUT, apart)
        change = np.where(decoupled, 0, levels[:, 1]) - levels[:, 0]

        lower = np.concatenate([bounds[..., :-1], first[..., :1] + idle], axis=-1)
        upper = np.concatenate([bounds[..., 1:], first[..., 1:] + idle], axis=-1)
        area = np.zeros((count, 2, len(self.edges)))  # the integral of the path up to each edge
        for k, level in enumerate([*levels.T, change]):
            area += level[:, None, None] * np.clip(self.edges, lower[..., k, None], upper[..., k, None])
        paths = np.clip(np.diff(area) / np.diff(self.edges), min(0, self.values[0]), max(0, self.values[-1]))
        paths[0] = 0
        return paths

    def _pieces(self, count: int) -> Array:
        """The distances between which a branch is constant: (path, branch, bound)."""
        rng = self.rng
        used = rng.random((count, self.jumps)) < rng.random((count, 1)) ** self.sparseness
        jumps = self._staggered(np.where(used, self._distances(count, self.jumps), np.inf), self.staggered, self.spread)
        length = np.maximum(
            self._distances(count, 1), self._sometimes(self.long_paths, self.horizon * rng.random((count, 1)))
        )
        ends = self._staggered(length, STAGGERED_ENDS, self.spread / 2)
        return np.minimum(np.concatenate([0 * ends, np.sort(jumps, axis=-1), ends], axis=-1), ends)

    def _staggered(self, times: Array, share: float, difference: float) -> Array:
        lag = self._sometimes(share, self._lifetimes(difference, *times.shape)) * self.rng.choice(
            [-0.5, 0.5], times.shape
        )
        return abs(np.stack([times - lag, times + lag], axis=1))

    def _distances(self, *shape: int) -> Array:
        x = self.rng.random(shape)
        spread_out = self.shortest * np.expm1(x * math.log1p(self.horizon / self.shortest))
        return np.where(self.rng.random(shape) < self.overlap_share, 1.1 * x * self.overlap, spread_out)

    def _lifetimes(self, difference: float, *shape: int) -> Array:
        """How long two branches stay `difference` apart."""
        dephased = np.interp(self.rng.exponential(DEPHASING, shape) / difference**2, self.dephasing, self.durations)
        long = self.rng.random(shape) < LONG_COHERENCES
        return np.where(long, dephased * self.rng.random(shape), np.minimum(dephased, self._distances(*shape)))

    def _sometimes(self, share: float, values: Array) -> Array:
        return values * (self.rng.random(values.shape) < share)
