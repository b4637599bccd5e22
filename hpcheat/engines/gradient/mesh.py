"""Fixed steps in time, and the controls at the start, the middle and the end of each, as functions of the knots.

A sudden change is a step that takes no time, over which the controls move along a straight line. Only the terms with a
slope act in it, and they end after the second order, so one step is exact. The two measurements are such changes.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from hpcheat.arrays import Array
from hpcheat.engines.algebra.equation import UNEVEN_SHARES, Control, Equation
from hpcheat.engines.backends.base import Backend
from hpcheat.engines.refinement import TOLERANCE_RATIO
from hpcheat.engines.schedule import INSIDE, INSTANT
from hpcheat.model.drive import Repeated, Shape, Squared, free_part
from hpcheat.model.system import Model

STABLE = 2.2  # the longest step, times the spectral radius; the method turns unstable from 2.6
FIRST_TURN = 0.6  # of the system's fastest frequency in one step at level 0, with every knot at its furthest
FIRST_CURVED = 4  # steps between two breakpoints at level 0, where a shape is not a straight line
SHORTENING = TOLERANCE_RATIO**0.25  # of the steps on each level, as their error is of the fourth order
STRAIGHT = 1e-9  # a shape that is off its chord by less than this share of its height is a straight line
STAGES = np.array([0, 0.5, 1])

KnotValues = Mapping[str, Array]  # of each free shape, by its name


def _edges(model: Model, span: float) -> Array:
    edges = np.r_[0, model.breakpoints(span), span]
    edges = edges[np.r_[True, np.diff(edges) > INSTANT * span]]
    return np.r_[edges[:-1], span]


def _accurate_counts(model: Model, span: float, level: int) -> Array:
    """Count the steps between each two breakpoints that this level needs, wherever the knots lie."""
    edges, rate = _edges(model, span), model.fastest_rate(span)
    rate += sum(
        np.ptp(np.linalg.eigvalsh(d.operator)) * np.ptp(own.bounds) for d in model.drives if (own := free_part(d.shape))
    )
    probes, is_curved = edges[:-1, None] + np.diff(edges)[:, None] * UNEVEN_SHARES, np.zeros(len(edges) - 1, bool)
    for shape in model.shapes:
        if own := free_part(shape):
            is_curved |= own.smooth
        else:
            values = shape(probes)
            chord = values[:, :1] + (values[:, -1:] - values[:, :1]) * (UNEVEN_SHARES - UNEVEN_SHARES[0]) / np.ptp(
                UNEVEN_SHARES
            )
            is_curved |= abs(values - chord).max(axis=1) > STRAIGHT * shape.height()
    return np.maximum(np.diff(edges) * rate / FIRST_TURN, np.where(is_curved, FIRST_CURVED, 0)) / SHORTENING**level


def step_counts(backend: Backend, like: Model, end: float, level: int) -> Array:
    """Count the steps between each two breakpoints, up to the `end` or over a period. They are `like`'s, if stable."""
    model, span = backend.model, end or backend.model.period() or 0.0
    heights = [_height(control.shape) for control in backend.equation.controls]
    stable = np.diff(_edges(model, span)) * backend.spectral_radius(np.array(heights)) / STABLE
    accurate = _accurate_counts(like, end or like.period() or span, level)
    accurate = accurate if len(accurate) == len(stable) else _accurate_counts(model, span, level)
    return np.maximum(1, np.ceil(np.maximum(stable, accurate) - 1e-9)).astype(int)


def _height(shape: Shape | None) -> float:
    if not (own := free_part(shape)):
        return shape.height() if shape else 1.0
    return max(map(abs, own.bounds)) ** (2 if isinstance(shape, Squared) else 1)


@dataclass(frozen=True, eq=False)
class _Sampled:
    """One control at the stages: its values, and its slopes times the step. Both are linear in any knots."""

    values: sparse.csr_matrix
    increments: sparse.csr_matrix
    name: str  # of its free shape; without one, the matrices have one column
    is_squared: bool


class Mesh:
    """If it `is_periodic` it ends as it began. Otherwise the controls that are `measured` are 0 beyond both ends."""

    def __init__(self, equation: Equation, span: float, counts: Array, is_periodic: bool, measured: Array):
        edges = _edges(equation.model, span)
        lengths = np.repeat(np.diff(edges) / counts, counts)
        interval, passed = (
            np.repeat(np.arange(len(counts)), counts),
            np.concatenate([np.arange(count) for count in counts]),
        )
        times = edges[interval, None] + lengths[:, None] * (passed[:, None] + STAGES)
        margins = np.minimum(INSIDE * edges[interval + 1, None], lengths[:, None] / 4)
        self._times = np.clip(times, edges[interval, None] + margins, edges[interval + 1, None] - margins).ravel()
        firsts = len(STAGES) * np.cumsum(np.r_[0, counts])
        # Around each edge, the samples just before it and just after it. Beyond a run's ends, those within stand in.
        self._before, self._after = (
            np.r_[firsts[-1] - 1 if is_periodic else 0, firsts[1:] - 1],
            np.r_[firsts[:-1], firsts[-1] - 1],
        )
        self._lengths, self._measured = lengths, measured & (not is_periodic)
        samples = [self._samples(control.shape) for control in equation.controls]
        self._is_sudden = self._sudden_edges([values for values, _ in samples])
        self._order = np.argsort(np.r_[firsts[self._is_sudden] / len(STAGES) - 0.5, np.arange(len(lengths))])
        self.lengths = np.r_[np.zeros(self._is_sudden.sum()), lengths][self._order]
        self._controls = [
            self._sampled(*triple) for triple in zip(equation.controls, samples, self._measured, strict=True)
        ]

    def _samples(self, shape: Shape | None) -> tuple[sparse.csr_matrix, sparse.csr_matrix]:
        t, inner = self._times, shape.shape if isinstance(shape, Squared) else shape
        if own := free_part(shape):
            return own.basis(inner.within(t) if isinstance(inner, Repeated) else t)
        values, slopes = (shape(t), shape.slope(t)) if shape else (np.ones(len(t)), np.zeros(len(t)))
        return sparse.csr_matrix(values[:, None]), sparse.csr_matrix(slopes[:, None])

    def _sudden_edges(self, values: list[sparse.csr_matrix]) -> Array:
        jumps = [
            abs(own[self._after] - own[self._before]).max(axis=1).toarray()[:, 0] / (abs(own).max() or 1)
            for own in values
        ]
        is_sudden = np.max(jumps, axis=0) > math.sqrt(INSIDE)
        is_sudden[[0, -1]] |= self._measured.any()
        return is_sudden

    def _sampled(
        self, control: Control, samples: tuple[sparse.csr_matrix, sparse.csr_matrix], is_measured: bool
    ) -> _Sampled:
        (values, slopes), edges = samples, np.flatnonzero(self._is_sudden)
        before = (
            sparse.diags(1.0 * ~(is_measured & (edges == 0))) @ values[self._before[edges]]
            if len(edges)
            else values[:0]
        )
        after = (
            sparse.diags(1.0 * ~(is_measured & (edges == len(self._is_sudden) - 1))) @ values[self._after[edges]]
            if len(edges)
            else values[:0]
        )
        across = sparse.kron(before, 1 - STAGES[:, None]) + sparse.kron(after, STAGES[:, None])
        changes = [
            sparse.kron(after - before, np.ones((len(STAGES), 1))),
            sparse.diags(self._lengths.repeat(len(STAGES))) @ slopes,
        ]
        rows = (len(STAGES) * self._order[:, None] + np.arange(len(STAGES))).ravel()
        own = free_part(control.shape)
        matrices = (sparse.vstack(parts, "csr")[rows] for parts in ([across, values], changes))
        return _Sampled(
            next(matrices), next(matrices), own.name if own else "", bool(own) and isinstance(control.shape, Squared)
        )

    def controls(self, knots: KnotValues) -> Array:
        """Return the controls with the axes (value or increment, control, stage of each step)."""
        found = []
        for own in self._controls:
            given = knots[own.name] if own.name else np.ones(1)
            found.append([(own.values @ given) ** (2 if own.is_squared else 1), own.increments @ given])
        return np.swapaxes(found, 0, 1)

    def pulled_back(self, knots: KnotValues, gradient: Array) -> dict[str, Array]:
        """Return the gradient by the knots, (knot, function), from that by the `controls` for each function."""
        found = {name: np.zeros((len(values), gradient.shape[-1])) for name, values in knots.items()}
        for own, by_values, by_increments in zip(self._controls, *gradient, strict=True):
            if own.name:
                factor = 2 * (own.values @ knots[own.name])[:, None] if own.is_squared else 1
                found[own.name] += own.values.T @ (factor * by_values) + own.increments.T @ by_increments
        return found
