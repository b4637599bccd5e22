"""A bath's kernels as a few damped modes, in the order of their weight: kernel(τ) = read · exp(drift τ) · feed.

This is balanced truncation from samples (after Gosea, Gugercin and Beattie, SIAM J. Sci. Comput. 44, 2022). The
divided differences of the Laplace transform form the kernel's Hankel matrix, in a basis of oscillating paths.
Its singular values are the exponents by which each mode ties a past to a future.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.influence import Environment
from hpcheat.engines.job import Tick
from hpcheat.engines.linalg import leading_svd, without_growth
from hpcheat.engines.uniform.bath import golden_rule
from hpcheat.engines.uniform.bath.response import Response, response

ROUNDING = 1e-13  # singular values below this share of the largest are noise
# The transform is sampled up to so many bandwidths, and further under a power-law tail, but at least to so many times
# the slowest frequencies. Beyond the last sample nothing holds the fit, and each octave costs a few samples.
REACH, HEAVY_REACH, LEAST_REACH = 30, 1e3, 10
SUMS = np.array([[1, 1], [-1, 1]]) / 2  # takes (s₊ − s₋, s₊ + s₋) to (s₊, s₋)


@dataclass(frozen=True)
class TypicalPaths:
    """The paths of S, on the ket and on the bra, for which the fit must be good."""

    horizon: float  # the longest lag
    slowest: float  # the frequency below which paths gain no more weight
    difference: float  # the typical size of s₊ − s₋
    total: float  # and of s₊ + s₋
    emphasis: float  # the power of ω by which the fast modes count more, as they do in the variance
    knee: float  # the frequency from which that holds
    field: float = 0.0  # a counting field u ≥ 0 to build in
    turns: float = math.inf  # of the paths, in radians; a mode can add up to so many times its weight over them
    furthest: float = 0.0  # the frequency of the furthest transition, if that lies far out in the tail of J


@dataclass(frozen=True, eq=False)
class Modes:
    drift: Array  # (new mode, old mode)
    feed: Array  # (mode, earlier branch)
    read: Array  # (later branch, mode)
    weights: Array  # (mode,), falling
    is_hermitian: bool  # whether the drift is real, as it is without a built-in counting field
    weighting: golden_rule.Weighting
    slopes: tuple[Array, ...] = ()  # what each order in a real field's change adds to the ket's `read`

    def leading(self, count: int) -> Modes:
        """The first `count` modes, with any that the cut has made grow turned into one that decays."""
        drift = without_growth(self.drift[:count, :count], 0.0)
        feed, read, slopes = self.feed[:count], self.read[:, :count], tuple(own[:count] for own in self.slopes)
        return replace(self, drift=drift, feed=feed, read=read, weights=self.weights[:count], slopes=slopes)

    def exact_at(self, frequencies: Array, environment: Environment) -> Modes:
        """The same modes with the true rates of emission and absorption. No counting field may be built in."""
        if not len(frequencies):
            return self
        energies = np.r_[frequencies, -frequencies]
        spectra = np.sum([np.concatenate(bath.exchanged(frequencies)) for bath in environment.baths], axis=0)
        of_the_ket = self.feed[:, :1], self.read[0]  # whose kernel is C(τ). The bra reads its negative
        gained = golden_rule.correction(self.drift, *of_the_ket, self.weighting, energies, spectra, is_real=True)
        return replace(self, read=self.read + np.array([gained, -gained]))


def fit(environment: Environment, paths: TypicalPaths, tolerance: float, most: int, tick: Tick) -> Modes:
    """Fit the modes down to `tolerance` times the first weight, and a few more, but about `most` at most."""
    found = response(
        environment, paths.horizon, paths.slowest, highest_frequency(environment, paths), paths.field, tick
    )
    to_branches, is_real = SUMS * [paths.difference, paths.total], paths.field == 0
    values = to_branches.T @ found.values @ to_branches  # (sample, later, earlier), in differences and sums
    if is_real:  # only the later difference acts: on the earlier one through Re C, and on the sum through i Im C
        values = values[:, :1] * [1, -1j]
    made = balanced(found, values, paths, is_real, tolerance, most, tick)
    feed, read = (made.feed * [1, 1j], np.r_[made.read, 0 * made.read]) if is_real else (made.feed, made.read)
    from_branches = np.linalg.inv(to_branches)
    return replace(made, feed=feed @ from_branches, read=from_branches.T @ read)


def highest_frequency(environment: Environment, paths: TypicalPaths) -> float:
    """That up to which the transforms are sampled."""
    bandwidth, reach = environment.bandwidth(), HEAVY_REACH if environment.has_heavy_tail() else REACH
    return max(bandwidth * reach, LEAST_REACH * max(paths.slowest, paths.furthest), LEAST_REACH / paths.horizon)


def balanced(
    found: Response, values: Array, paths: TypicalPaths, is_real: bool, tolerance: float, most: int, tick: Tick
) -> Modes:
    """The modes of some transforms at the points that were `found`. Those of real kernels need only one sign of ω."""
    points, root_mass, values = (array[is_real:] for array in (found.points, np.sqrt(mass(found, paths)), values))
    future, past = (Side(points[k::2], root_mass[k::2], values[k::2], is_real) for k in (0, 1))
    hankel, shifted = divided_differences(future, past, 0), divided_differences(future, past, 1)
    left, weights, right = leading_svd(hankel, max(tolerance, ROUNDING), most + 1, np.random.default_rng(0), tick)
    count = min(most + 1, int(np.count_nonzero(weights > ROUNDING * weights[0])))
    to_modes = left[:, :count].conj().T / np.sqrt(weights[:count, None])
    from_modes = right[:count].conj().T / np.sqrt(weights[:count])
    feed, read = to_modes @ future.as_rows(), past.as_columns() @ from_modes
    masses = mass(found, replace(paths, emphasis=0.0))
    weighting = golden_rule.Weighting(np.r_[found.points, found.points.conj()], np.tile(masses, 2))
    return Modes(to_modes @ shifted @ from_modes, feed, read, weights[:count], is_real, weighting)


def mass(found: Response, paths: TypicalPaths) -> Array:
    """Each sample's share of the paths' power. Every octave has as much, and it follows the samples within one.

    So a narrow peak counts as if the system were in resonance with it.
    """
    size = abs(found.frequencies)
    octave = np.sign(found.frequencies) * np.arcsinh(size / max(paths.slowest, found.damping)) / math.log(2)
    neighbours = np.searchsorted(octave, octave + 0.5) - np.searchsorted(octave, octave - 0.5)
    covered = np.minimum(octave + 0.5, octave[-1]) - np.maximum(octave - 0.5, octave[0])
    share = np.maximum(np.gradient(octave), covered / neighbours * (abs(octave) > 0.5))
    return share * math.log(2) / math.pi * (1 + size / paths.knee) ** paths.emphasis


class Side:
    """The samples that stand for the future, or those for the past."""

    def __init__(self, points: Array, root_mass: Array, values: Array, is_real: bool):
        if is_real:  # with their mirror images, which then combine into real and imaginary parts
            points, root_mass, values = (
                np.r_[points, points.conj()],
                np.tile(root_mass, 2),
                np.r_[values, values.conj()],
            )
        self.points, self.root_mass, self.values, self.is_real = points, root_mass, values, is_real

    def combined(self, array: Array) -> Array:
        """Combine each sample with its mirror image, along the first axis, so that the fit is real."""
        if not self.is_real:
            return array
        upper, lower = np.split(array, 2)
        return np.r_[upper + lower, -1j * (upper - lower)] / math.sqrt(2)

    def _weighted(self) -> Array:
        combined = self.combined(self.root_mass[:, None, None] * self.values)
        return combined.real if self.is_real else combined

    def as_rows(self) -> Array:
        return self._weighted().reshape(-1, self.values.shape[2])

    def as_columns(self) -> Array:
        return self._weighted().transpose(1, 0, 2).reshape(self.values.shape[1], -1)


def divided_differences(future: Side, past: Side, power: int) -> Array:
    """read (s − drift)⁻¹ drift^power (s′ − drift)⁻¹ feed: (future point × later, past point × earlier)."""
    later, earlier = (side.points[:, None, None] ** power * side.values for side in (future, past))
    weight = np.outer(future.root_mass, past.root_mass) / (past.points - future.points[:, None])
    blocks = weight[..., None, None] * (later[:, None] - earlier)
    blocks = past.combined(future.combined(blocks).swapaxes(0, 1)).transpose(1, 2, 0, 3)
    matrix = blocks.reshape(blocks.shape[0] * blocks.shape[1], -1)
    return np.ascontiguousarray(matrix.real) if future.is_real else matrix
