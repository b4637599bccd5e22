"""Solving A x = b by least residuals in a growing subspace, which serves every later b too."""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg import solve_triangular

from hpcheat.arrays import Array
from hpcheat.engines.job import Tick
from hpcheat.engines.uniform.joint.terms import Action
from hpcheat.engines.uniform.journal import Page

SPENT = 1e-14  # a direction with no more than this of its length outside the subspace adds nothing
STALLED = 0.95  # a residual that has shrunk by less than this would give nearly the same direction again
CANCELLED = 0.5  # a vector of which less than this is left after one pass of orthogonalising gets a second
WORTH_RESTARTING = 0.2  # a full subspace that has not shrunk the residual by this has stalled for good
BYTES_PER_ELEMENT = 32  # of a direction, with its image and the same again for the rest of the work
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

    def solve_afresh(self, b: Array, tolerance: float, restarts: int) -> Array:
        """The same in a subspace of its own, which starts again when it is full, for an A that is close to 1.

        Each direction is then the residual as it is, unless that has stalled (Jiránek and Rozložník, Numer. Algorithms
        53, 2010). That takes a quarter of the passes through memory.
        """
        size = 2.0 ** np.frexp(abs(b).max())[1]
        residual, x, goal = b.ravel() / size, np.zeros(b.size, b.dtype), tolerance * np.linalg.norm(b / size)
        directions, images = (np.empty((self.most, b.size), b.dtype) for _ in range(2))
        missing = float(np.linalg.norm(residual))
        for _ in range(1 + restarts):
            triangle, coordinates = np.zeros((self.most, self.most), b.dtype), list[complex]()
            before, last = missing, math.inf
            while missing > goal and (count := len(coordinates)) < self.most:
                self.tick()
                directions[count] = residual / missing if missing < STALLED * last else images[count - 1]
                image = self.operator(directions[count].reshape(b.shape)).ravel()
                rest, triangle[:count, count] = orthogonalised(image, images[:count], passes=1)
                if np.linalg.norm(rest) < CANCELLED * np.linalg.norm(image):
                    rest, again = orthogonalised(rest, images[:count], passes=1)
                    triangle[:count, count] += again
                triangle[count, count] = np.linalg.norm(rest) or SPENT**2
                np.divide(rest, triangle[count, count], out=images[count])
                coordinates.append(np.vdot(images[count], residual))
                residual -= coordinates[-1] * images[count]
                last, missing = missing, float(np.linalg.norm(residual))
            if count := len(coordinates):
                x += solve_triangular(triangle[:count, :count], coordinates, check_finite=False) @ directions[:count]
            if missing <= goal:
                return size * x.reshape(b.shape)
            if not missing < WORTH_RESTARTING * before:
                break
        return b * np.nan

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
