"""Solving A x = b once, for an A that is close to 1, in the memory of a few dozen vectors.

Most solves end within a short basis of least residuals (GMRES). The others go on by induced dimension reduction (IDR:
van Gijzen and Sonneveld, ACM Trans. Math. Softw. 38, 2011), which takes hardly more products than an endless basis
would. SciPy has neither that, nor a GMRES that orthogonalises in one pass through memory.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import islice

import numpy as np
from scipy.linalg import lstsq, solve_triangular

from hpcheat.arrays import Array
from hpcheat.engines.algebra.operators import Action
from hpcheat.engines.arnoldi import Arnoldi
from hpcheat.engines.memory import numbers_in
from hpcheat.engines.solve.linear.goal import Goal
from hpcheat.engines.solve.settings import SolverSettings

FEWEST_VECTORS, MOST_VECTORS = 9, 60  # that a solve holds under any budget, and at most
# IDR keeps its residual orthogonal to so many random vectors at most, and holds so many vectors for each.
MOST_SHADOWS, VECTORS_PER_SHADOW = 8, 3
LEAST_COSINE = 0.7  # between a residual and its image, below which a longer step is taken so as not to stall
# IDR's own residual drifts from the true one, which may exceed the goal by the first factor, or be the second share
# of b.
DRIFT, DRIFT_ROUNDING = 2.0, 1e-11


def iterated(operator: Action, b: Array, tolerance: float, patience: float, solver: SolverSettings) -> Array:
    """Solve to a residual of `tolerance` × b. The result is NaN if `patience` products are too few."""

    def applied(vector: Array) -> Array:
        solver.tick()
        return operator(vector.reshape(b.shape)).ravel()

    size = 2.0 ** np.frexp(abs(b).max())[1]  # so that no square leaves the range of floating point
    source = b.ravel() / size
    if not math.isfinite(length := float(np.linalg.norm(source))) or not length:
        return b * length
    most = int(np.clip(solver.memory.basis_vectors(numbers_in(b)), FEWEST_VECTORS, MOST_VECTORS))
    goal = allowed = tolerance * length
    x, missing = _by_least_residuals(applied, source, Goal(length, tolerance, solver), int(min(most, patience)))
    while not missing <= allowed:
        if not (patience >= most + 1 and math.isfinite(missing)):
            return b * np.nan
        lengths = _reducing(applied, x, source - applied(x), min(MOST_SHADOWS, most // VECTORS_PER_SHADOW))
        for left in islice(lengths, int(patience - most)):
            patience -= 1
            if not goal < left < math.inf:
                break
        missing, allowed = float(np.linalg.norm(source - applied(x))), max(DRIFT * goal, DRIFT_ROUNDING * length)
    return size * x.reshape(b.shape)


def _by_least_residuals(operator: Action, b: Array, goal: Goal, most: int) -> tuple[Array, float]:
    """Return the best solution within the basis, and the length of its residual.

    The basis is that of A − 1, which cancels less. `null` is orthogonal to the columns of A's own small matrix.
    """
    arnoldi, null = Arnoldi(b, most), np.ones(1, b.dtype)
    while goal.wants_a_step and arnoldi.size < most:
        length = arnoldi.grow(operator(arnoldi.newest) - arnoldi.newest) or np.finfo(float).eps ** 2
        null = np.append(null, -(np.vdot(arnoldi.matrix[:, -1], null) + null[-1]) / length)
        goal.step_to(arnoldi.norm / float(np.linalg.norm(null)))
    missing = goal.missing
    if not (count := arnoldi.size) or not math.isfinite(missing):
        return 0 * b, missing
    small = arnoldi.hessenberg[: count + 1, :count] + np.eye(count + 1, count)
    return arnoldi.combined(lstsq(small, arnoldi.norm * np.eye(1, count + 1)[0], 0, check_finite=False)[0]), missing


def _reducing(operator: Action, x: Array, residual: Array, count: int) -> Iterator[float]:
    """Improve x and its residual in place, and yield the length of that after each product."""
    shadows = np.random.default_rng(0).uniform(-1, 1, (count, len(x))).astype(x.dtype, copy=False)
    (steps, images), overlaps = np.zeros((2, *shadows.shape), x.dtype), np.eye(count, dtype=x.dtype)
    relaxation = 1.0

    def coordinates(places: slice, seen: Array) -> Array:
        return solve_triangular(overlaps[places, places], seen[places], lower=True, check_finite=False)

    while True:
        left = shadows @ residual
        for k in range(count):
            later = coordinates(slice(k, None), left)
            steps[k] = later @ steps[k:] + relaxation * (residual - later @ images[k:])
            images[k] = operator(steps[k])
            seen = shadows @ images[k]
            if k:
                earlier = coordinates(slice(k), seen)
                steps[k] -= earlier @ steps[:k]
                images[k] -= earlier @ images[:k]
                seen -= overlaps[:, :k] @ earlier
            overlaps[:, k], share = seen, left[k] / seen[k]
            x += share * steps[k]
            residual -= share * images[k]
            left -= share * seen
            yield (length := float(np.linalg.norm(residual)))
        image = operator(residual)
        cosine = np.vdot(image, residual) / ((image_length := np.linalg.norm(image)) * length)
        relaxation = cosine * max(1, LEAST_COSINE / abs(cosine)) * length / image_length
        x += relaxation * residual
        residual -= relaxation * image
        yield float(np.linalg.norm(residual))
