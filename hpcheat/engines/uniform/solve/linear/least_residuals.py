"""Solving A x = b by least residuals in a growing subspace, which serves every later b too."""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg import lstsq, solve_triangular

from hpcheat.arrays import Array
from hpcheat.engines.job import Tick
from hpcheat.engines.uniform.joint.terms import Action
from hpcheat.engines.uniform.journal import Page

SPENT = 1e-14  # a direction with no more than this of its length outside the subspace adds nothing
CANCELLED = 0.2  # a vector of which less than this is left after one pass of orthogonalising gets a second
WORTH_RESTARTING = 0.2  # a full subspace that has not shrunk the residual by this has stalled for good
BYTES_PER_ELEMENT = 32  # of a direction, with its image and the same again for the rest of the work
WITHOUT_IMAGES = 2  # times as many directions fit if their images are not kept
FEWEST_DIRECTIONS = 30  # that a subspace gets under any budget, since hardly any solve would end with fewer


def affordable_directions(memory: float, elements: int, most: int) -> int:
    return int(min(most, max(FEWEST_DIRECTIONS, memory / (BYTES_PER_ELEMENT * elements))))


def orthogonalised(vector: Array, basis: Array, passes: int = 2) -> tuple[Array, Array]:
    """What is left of the vector outside the span of the orthonormal rows, and its coordinates on them."""
    coordinates = np.zeros(len(basis), basis.dtype)
    for _ in range(passes):
        overlaps = (basis @ vector.conj()).conj()
        vector, coordinates = vector - overlaps @ basis, coordinates + overlaps
    return vector, coordinates


class LeastResiduals:
    """x minimises ‖b − A x‖ within a span that grows by one product with A at a time, as in GMRES.

    With a `page`, each product is kept there, so that a restart goes through them again at no cost.
    """

    def __init__(self, operator: Action, most: int, tick: Tick, page: Page | None = None):
        self.operator, self.most, self.tick, self.page = operator, most, tick, page
        self.count = 0
        # Rows: orthonormal directions, and an orthonormal basis of their images, which are basis × triangle.
        self.directions = self.images = self.triangle = np.empty((0, 0))

    def solve(self, b: Array, tolerance: float, patience: float = math.inf) -> Array:
        """Solve to a residual of `tolerance` × b. The result is NaN if `patience` more directions are too few."""
        if not self.count:
            self.directions, self.images = (np.empty((self.most, b.size), b.dtype) for _ in range(2))
            self.triangle = np.zeros((self.most, self.most), b.dtype)
        if not (size := abs(b).max()):
            return 0 * b
        size = 2.0 ** np.frexp(size)[1]  # so that no square leaves the range of floating point
        b = b / size
        residual, coordinates = orthogonalised(b.ravel(), self.images[: self.count])
        candidate, goal = residual, tolerance * np.linalg.norm(b)
        limit = min(self.most, self.count + patience)
        while not (missing := np.linalg.norm(residual)) <= goal:
            if self.count >= limit or not np.isfinite(missing):
                return b * np.nan
            if not (self._grow(candidate, b.shape) or self._grow(residual, b.shape)):
                break  # the subspace holds all that can be reached
            candidate = self.images[self.count - 1]
            coordinates = np.r_[coordinates, np.vdot(candidate, residual)]
            residual = residual - coordinates[-1] * candidate
        if not (count := self.count):
            return 0 * b
        weights = solve_triangular(self.triangle[:count, :count], coordinates, check_finite=False)
        return size * (weights @ self.directions[:count]).reshape(b.shape)

    def amplification(self) -> float:
        """The largest ratio of a solution to its right-hand side that the subspace has met, and at least 1."""
        triangle = self.triangle[: self.count, : self.count]
        if not np.isfinite(triangle).all():
            return math.nan
        return float(1 / np.linalg.svd(triangle, compute_uv=False).min(initial=1))

    def _grow(self, candidate: Array, shape: tuple[int, ...]) -> bool:
        """Add the candidate's direction to the span. Returns false if it lies there already."""
        count = self.count
        direction = orthogonalised(candidate, self.directions[:count])[0]
        if (length := np.linalg.norm(direction)) <= SPENT * np.linalg.norm(candidate):
            return False
        self.tick()
        direction /= length
        name = f"product {count}"
        product = self.page[name] if self.page and name in self.page else self.operator(direction.reshape(shape))
        if self.page is not None:
            self.page[name] = product
        image, self.triangle[:count, count] = orthogonalised(product.ravel(), self.images[:count])
        self.triangle[count, count] = np.linalg.norm(image) or SPENT**2
        self.directions[count], self.images[count] = direction, image / self.triangle[count, count]
        self.count += 1
        return True


def gmres(operator: Action, b: Array, tolerance: float, most: int, patience: float, tick: Tick) -> Array:
    """Solve A x = b once, for an A that is close to 1. It starts again after the `most` directions.

    The result is NaN if `patience` products are too few. Unlike SciPy's, it orthogonalises in one pass through memory.
    """
    size = 2.0 ** np.frexp(abs(b).max())[1]  # so that no square leaves the range of floating point
    residual, x, basis = b.ravel() / size, np.zeros(b.size, b.dtype), np.empty((most + 1, b.size), b.dtype)
    missing = float(np.linalg.norm(residual))
    goal = tolerance * missing
    while not missing <= goal:
        if not (patience >= 1 and math.isfinite(missing)):
            return b * np.nan
        basis[0], first, count = residual / missing, missing, 0
        hessenberg, null = np.eye(most + 1, most, dtype=b.dtype), np.ones(1, b.dtype)  # null is orthogonal to it
        while missing > goal and count < min(most, patience):
            tick()
            rest = operator(basis[count].reshape(b.shape)).ravel() - basis[count]
            for _ in range(2):
                before = np.linalg.norm(rest)
                rest, overlaps = orthogonalised(rest, basis[: count + 1], passes=1)
                hessenberg[: count + 1, count] += overlaps
                if (length := float(np.linalg.norm(rest))) > CANCELLED * before:
                    break
            hessenberg[count + 1, count] = length = length or SPENT**2
            null = np.append(null, -np.vdot(hessenberg[: count + 1, count], null) / length)
            count, missing = count + 1, first / float(np.linalg.norm(null))
            np.divide(rest, length, out=basis[count])
        if not missing <= max(goal, WORTH_RESTARTING * first):
            return b * np.nan
        small, start = hessenberg[: count + 1, :count], first * np.eye(1, count + 1)[0]
        weights = lstsq(small, start, cond=0, check_finite=False)[0]
        x, patience = x + weights @ basis[:count], patience - count
        residual = (start - small @ weights) @ basis[: count + 1] if missing > goal else residual
    return size * x.reshape(b.shape)
