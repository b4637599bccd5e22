"""Solving A x = b by least residuals in a growing subspace, which serves every later b too."""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg import solve_triangular

from hpcheat.arrays import Array
from hpcheat.engines.algebra.operators import Action
from hpcheat.engines.arnoldi import orthogonalised
from hpcheat.engines.job import Tick
from hpcheat.engines.journal import Page
from hpcheat.engines.memory import Memory
from hpcheat.engines.solve.linear.goal import Goal
from hpcheat.engines.solve.settings import SolverSettings

SPENT = 1e-14  # a direction with no more than this of its length outside the subspace adds nothing
FEWEST_DIRECTIONS = 30  # that a subspace gets under any budget, since hardly any solve would end with fewer


def affordable_directions(memory: Memory, numbers: int, most: int) -> int:
    """Each direction holds so many real numbers, with its image if that is kept."""
    return min(most, max(FEWEST_DIRECTIONS, memory.basis_vectors(numbers)))


class LeastResiduals:
    """x minimises ‖b − A x‖ within a span that grows by one product with A at a time, as in GMRES.

    With a `page`, each product is kept there, so that a restart goes through them again at no cost.
    """

    def __init__(self, operator: Action, most: int, tick: Tick, page: Page | None = None):
        self.operator, self.most, self.tick, self.page = operator, most, tick, page
        self.count = 0
        # Rows: orthonormal directions, and an orthonormal basis of their images, which are basis × triangle.
        self.directions = self.images = self.triangle = np.empty((0, 0))

    def solve(
        self, b: Array, tolerance: float, patience: float = math.inf, solver: SolverSettings | None = None
    ) -> Array:
        """Solve to a residual of `tolerance` × b. The result is NaN if `patience` more directions are too few.

        The first solve takes the further steps of the `solver`'s refinement, and the later ones share its directions.
        """
        if not self.count:
            self.directions, self.images = (np.empty((self.most, b.size), b.dtype) for _ in range(2))
            self.triangle = np.zeros((self.most, self.most), b.dtype)
        if not (size := abs(b).max()):
            return 0 * b
        size = 2.0 ** np.frexp(size)[1]  # so that no square leaves the range of floating point
        b = b / size
        residual, coordinates = orthogonalised(b.ravel(), self.images[: self.count])
        goal = Goal(float(np.linalg.norm(b)), tolerance, None if self.count else solver)
        goal.step_to(float(np.linalg.norm(residual)))
        candidate, limit = residual, min(self.most, self.count + patience)
        while goal.wants_a_step or not math.isfinite(goal.missing):
            if self.count >= limit and goal.missing <= goal.allowed:
                break
            if self.count >= limit or not math.isfinite(goal.missing):
                return b * np.nan
            if not (self._grow(candidate, b.shape) or self._grow(residual, b.shape)):
                break  # the subspace holds all that can be reached
            candidate = self.images[self.count - 1]
            coordinates = np.r_[coordinates, np.vdot(candidate, residual)]
            residual = residual - coordinates[-1] * candidate
            goal.step_to(float(np.linalg.norm(residual)))
        if not (count := self.count):
            return 0 * b
        weights = solve_triangular(self.triangle[:count, :count], coordinates, check_finite=False)
        return size * (weights @ self.directions[:count]).reshape(b.shape)

    def amplification(self) -> float:
        """Return the largest ratio of a solution to its right-hand side that the subspace has met, and at least 1."""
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
