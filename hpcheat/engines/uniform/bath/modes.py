"""The one fitter of modes. It gives a reservoir's kernels as damped modes, kernel(τ) = read · exp(drift τ) · feed.

This is balanced truncation from samples (after Gosea, Gugercin and Beattie, SIAM J. Sci. Comput. 44, 2022). The
divided differences of the Laplace transform form the kernel's Hankel matrix, in a basis of oscillating paths.
Its singular values are the exponents by which each mode ties a past to a future.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.job import Tick
from hpcheat.engines.linalg import leading_svd, without_growth
from hpcheat.engines.uniform.bath.response import Response

ROUNDING = 1e-13  # singular values below this share of the largest are noise
REFIT_ROUNDING = 1e-7  # the same for the transforms of the modes, which are the roots of those
# Beyond so many times the knee, the samples count more up to a far transition. The modes of J's tail would otherwise be
# lost in the rounding of a narrow peak's. With less, the fast modes of a usual bath would be needlessly heavy.
DISTANT = 10.0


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
    tail_reach: float = 0.0  # the same if that tail is a power law, and so has modes of its own out there
    harmless_growth: float = 0.0  # the rate up to which a mode may grow


class Weighting(NamedTuple):
    """The measure in which a fit is good, and in which its correction is the least."""

    points: Array  # (sample,): the values of s at which the Laplace transforms were taken
    masses: Array  # (sample,): how much each of them counts

    def everywhere(self, drift: Array, feed: Array, is_real: bool) -> Array:
        """Return a row for each mode, whose length is its size in this measure."""
        rows = transforms(drift, feed, self.points) * np.sqrt(self.masses).repeat(feed.shape[1])
        return np.c_[rows.real, rows.imag] if is_real else rows


def transforms(drift: Array, feed: Array, points: Array) -> Array:
    """The Laplace transform of each mode, (s − drift)⁻¹ feed: (mode, point s × column)."""
    poles, vectors = np.linalg.eig(drift)
    fed = np.linalg.solve(vectors, feed)
    return vectors @ (fed[:, None] / (points - poles[:, None])[..., None]).reshape(len(poles), -1)


def decaying(
    drift: Array, feed: Array, read: Array, weighting: Weighting, is_real: bool, harmless_growth: float = 0.0
) -> tuple[Array, Array]:
    """Turn each mode that grows too fast into one that decays. Returns the drift, and a `read` that makes up for it.

    The turn alone would give the spectrum a Lorentzian tail, whose heat can exceed all that a narrow band exchanges.
    """
    if (turned := without_growth(drift, harmless_growth)) is drift:
        return drift, read
    before, after = (weighting.everywhere(own, feed, is_real) for own in (drift, turned))
    return turned, read + read @ (before - after) @ np.linalg.pinv(after, REFIT_ROUNDING)


class Hankel:
    """The fit of some transforms. The samples stand for the future and for the past in turn.

    Real kernels need only one sign of ω, and give real modes. The `weights` are found down to `tolerance` times the
    first, and some below, but about `most` at most.
    """

    def __init__(
        self,
        samples: Response,
        masses: Array,
        is_real: bool,
        tolerance: float = 0.0,
        most: int = 0,
        tick: Tick = lambda: None,
    ):
        first = 1 if is_real else 0  # the sample at ω = 0 would be its own mirror image
        points, root_mass, values = samples.points[first:], np.sqrt(masses[first:]), samples.values[first:]
        self.future, self.past = (Side(points[k::2], root_mass[k::2], values[k::2], is_real) for k in (0, 1))
        matrix = divided_differences(self.future, self.past, 0)
        self._left, self.weights, self._right = leading_svd(matrix, tolerance, most, np.random.default_rng(0), tick)

    def modes(self, count: int) -> tuple[Array, Array, Array]:
        """Return the drift, the feed and the read of the first few modes."""
        to_modes = self._left[:, :count].conj().T / np.sqrt(self.weights[:count, None])
        from_modes = self._right[:count].conj().T / np.sqrt(self.weights[:count])
        drift = to_modes @ divided_differences(self.future, self.past, 1) @ from_modes
        return drift, to_modes @ self.future.as_rows(), self.past.as_columns() @ from_modes


def mass(found: Response, paths: TypicalPaths) -> Array:
    """Return each sample's share of the paths' power. Every octave has as much, and it follows the samples within one.

    So a narrow peak counts as if the system were in resonance with it.
    """
    size = abs(found.frequencies)
    octave = np.sign(found.frequencies) * np.arcsinh(size / max(paths.slowest, found.damping)) / math.log(2)
    neighbours = np.searchsorted(octave, octave + 0.5) - np.searchsorted(octave, octave - 0.5)
    covered = np.minimum(octave + 0.5, octave[-1]) - np.maximum(octave - 0.5, octave[0])
    share = np.maximum(np.gradient(octave), np.where(abs(octave) > 0.5, covered / neighbours, 0))
    of_the_tail = 1 + (np.minimum(size, paths.tail_reach) / (DISTANT * paths.knee)) ** 2
    return share * math.log(2) / math.pi * (1 + size / paths.knee) ** paths.emphasis * of_the_tail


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
    """Return read (s − drift)⁻¹ drift^power (s′ − drift)⁻¹ feed: (future point × later, past point × earlier)."""
    later, earlier = (side.points[:, None, None] ** power * side.values for side in (future, past))
    weight = np.outer(future.root_mass, past.root_mass) / (past.points - future.points[:, None])
    blocks = weight[..., None, None] * (later[:, None] - earlier)
    blocks = past.combined(future.combined(blocks).swapaxes(0, 1)).transpose(1, 2, 0, 3)
    matrix = blocks.reshape(blocks.shape[0] * blocks.shape[1], -1)
    return np.ascontiguousarray(matrix.real) if future.is_real else matrix
