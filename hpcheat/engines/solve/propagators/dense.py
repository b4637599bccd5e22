"""Evolution under a small constant generator, by its exponential as a dense matrix."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.algebra.terms import Instant
from hpcheat.engines.exponential import Exponential
from hpcheat.engines.schedule import Evolve
from hpcheat.engines.solve.motion import Motion
from hpcheat.engines.solve.propagators.base import Progress, Reached
from hpcheat.engines.solve.settings import SolverSettings

# With so few rows, the whole matrix for a duration costs no more than one column of it. Some are then kept.
FEW_ROWS, KEPT_DURATIONS = 48, 16
# The rounding of the shortest step adds up over all of them, and may exceed the heat of a weak bath. It shows in the
# bars only if it differs between the refinements, so these cut the stride into so many parts in turn.
PARTS = (1, 3, 5, 7)


def rows_of(motion: Motion) -> int:
    """Count the rows of the matrix. Members that do not feed each other share that of L."""
    return motion.backend.size if motion.is_uncoupled else motion.size


class MatrixExponential:
    """y(t) = exp(Mt) y, where M is L, or the equation of a whole series. `stride` is the most frequent duration."""

    def __init__(self, motion: Motion, values: Array, stride: float, solver: SolverSettings):
        self.motion, self.backend = motion, motion.backend
        matrix = self.backend.generator_matrix(values).toarray()
        self.units = np.ones(len(matrix))
        if not motion.is_uncoupled:
            matrix, self.units = _of_the_series(motion, matrix, Instant.of(values), stride)
        self.exponential = Exponential(matrix, stride / PARTS[solver.level % len(PARTS)], solver.tick)
        self._whole = lru_cache(KEPT_DURATIONS)(self._make_whole)

    def advance(self, y: Array, interval: Evolve, progress: Progress, ends: Array) -> Reached:
        motion, reached = self.motion, []
        columns = self.backend.as_columns(motion.members(y)) if motion.is_uncoupled else (y / self.units)[:, None]
        for end, duration in zip(ends.tolist(), np.diff(ends, prepend=progress.now), strict=True):
            columns = self._after(duration, columns)
            if motion.is_uncoupled:
                reached.append((end, motion.packed(self.backend.from_columns(columns), motion.tallies(y))))
            else:
                reached.append((end, self.units * columns[:, 0]))
        return reached

    def _after(self, duration: float, columns: Array) -> Array:
        if len(columns) <= FEW_ROWS:
            return self._whole(duration) @ columns
        return self.exponential.apply(columns, np.full(columns.shape[1], duration))

    def _make_whole(self, duration: float) -> Array:
        return self.exponential.apply(np.eye(len(self.units)), np.full(len(self.units), duration))


def _of_the_series(motion: Motion, generator: Array, instant: Instant, stride: float) -> tuple[Array, Array]:
    """Return M, and the unit of each number in it. In those units no order is fed faster than L moves it."""
    backend, places = motion.backend, {order: motion.places(order) for order in (*motion.held, *motion.tallied)}
    matrix, every = np.zeros((motion.size,) * 2, generator.dtype), backend.from_columns(np.eye(backend.size))
    for k, lower in enumerate(motion.held):
        members = {order: every if order == lower else 0 * every for order in motion.held}
        matrix[np.ix_(places[lower], places[lower])], later = generator, motion.held[k + 1 :]
        for order, source in zip(later, motion.sources(later, instant, members), strict=True):
            matrix[np.ix_(places[order], places[lower])] = backend.as_columns(source)
        for order, rates in zip(motion.tallied, motion.traces(motion.tallied, instant, members), strict=True):
            matrix[places[order], places[lower]] = rates
    units, fastest = np.ones(motion.size), max(float(abs(generator).max()), 1 / stride)
    for order, rows in list(places.items())[1:]:
        feeding = np.concatenate([places[lower] for lower in motion.held if sum(lower) < sum(order) or not any(lower)])
        units[rows] = abs(matrix[np.ix_(rows, feeding)] * units[feeding]).max() / fastest or 1
    return matrix * units / units[:, None], units
