"""The slowest relaxation towards a steady state, which tells that state from a metastable one.

A disturbance of the system, summed over all later times, is a linear map on the system's matrices. Its largest
eigenvalue is the longest time for which any disturbance persists.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.algebra.hermitian import as_matrices, real_coordinates
from hpcheat.engines.algebra.operators import Action
from hpcheat.engines.arnoldi import Arnoldi
from hpcheat.engines.refinement import RunNumerics
from hpcheat.engines.solve.states.problems import Problem
from hpcheat.statistics.uncertainty import SLOWEST_RATE_ERROR

# The longest relaxation time is found from so many random disturbances at least, and at most. With fewer a slow mode
# could be missed, and each costs one rough solve.
FEWEST_DISTURBANCES, MOST_DISTURBANCES = 4, 16
SETTLED = 0.6 * SLOWEST_RATE_ERROR  # the share of the rate that the residual of its mode may amount to
ROUGHEST, ROOT_SHARE = 3e-3, 0.3  # the tolerance of those solves: at most, and over the root of the solver's
# The share by which two true rates may differ and count as the same, and that for two rough ones.
UNCHANGED, ROUGHLY_UNCHANGED = 0.4 * SLOWEST_RATE_ERROR, 0.1


class Relaxation(NamedTuple):
    """The fields are those of `RunNumerics`."""

    slowest_rate: float
    rough_rate: float
    settled_rate: float


def known_before(previous: RunNumerics | None) -> bytes:
    """Return all that `slowest_relaxation` uses of the last refinement, as a key."""
    used = (previous.slowest_rate, previous.rough_rate, previous.settled_rate, previous.states) if previous else ()
    return np.array(used, float).tobytes()


def slowest_relaxation(problem: Problem, previous: RunNumerics | None) -> Relaxation:
    """The true rate takes several solves, and the rate to second order in the coupling none.

    So once the first has settled, it is kept for as long as the second stays the same. From then on the state
    may be held with its symmetry, and a disturbance that breaks that keeps the rate at which it had settled.
    """
    levels, solver = problem.backend.model.dimension, problem.solver
    rng = np.random.default_rng(round(-100 * math.log(solver.tolerance)))  # new in each run, so its luck is in the bar
    disturbance, rough = rng.standard_normal((problem.disturbed_nodes, levels, levels)), math.nan
    disturbance = real_coordinates(problem.backend.symmetrised(as_matrices(disturbance)))
    settled = previous.settled_rate if previous else math.nan
    if problem.roughly:
        longest, disturbance = _longest_lasting(problem, problem.roughly, disturbance, FEWEST_DISTURBANCES)
        rough = problem.rate_of(longest)
        if previous and abs(rough - previous.rough_rate) < ROUGHLY_UNCHANGED * rough:
            return Relaxation(previous.slowest_rate, previous.rough_rate, settled)
    tolerance = min(ROUGHEST, ROOT_SHARE * math.sqrt(solver.tolerance))
    fewest = 1 if problem.roughly else FEWEST_DISTURBANCES
    rate = problem.rate_of(_longest_lasting(problem, lambda b: problem.solve(b, tolerance), disturbance, fewest)[0])
    rate = settled if problem.backend.has_sectors and settled < rate else rate
    is_finer = previous and previous.states < problem.backend.bath_states
    has_settled = previous and is_finer and abs(rate - previous.slowest_rate) < UNCHANGED * rate
    if not has_settled:
        return Relaxation(rate, math.nan, settled)
    return Relaxation(rate, rough, rate if math.isnan(settled) else settled)


def is_above_rounding(rate: float, problem: Problem, previous: RunNumerics | None) -> bool:
    """Finer numerics add faster modes, which raise the resolution. But rounding would not repeat an earlier rate."""
    repeats = previous is not None and abs(rate - previous.slowest_rate) < UNCHANGED * previous.slowest_rate
    return abs(rate) > problem.resolution or repeats


def _longest_lasting(problem: Problem, solve: Action, first: Array, fewest: int) -> tuple[float, Array]:
    """Find that eigenvalue and its disturbance, by Arnoldi's method on the coordinates of the system's matrices."""
    (nodes, levels, _), parity = first.shape, problem.backend.model.parity

    def admissible(coordinates: Array) -> Array:
        """A disturbance has no trace, and no coherence between an even and an odd number of fermions."""
        even = np.where(parity[:, None] == parity, coordinates, 0)
        return even - np.multiply.outer(np.trace(even, axis1=1, axis2=2), np.eye(levels) / levels)

    most = min(nodes * (np.count_nonzero(parity[:, None] == parity) - 1), MOST_DISTURBANCES)
    arnoldi = Arnoldi(admissible(first), most)
    while True:
        response = real_coordinates(problem.response(solve, as_matrices(admissible(arnoldi.newest))))
        if not np.isfinite(response).all():
            return math.nan, first
        length = arnoldi.grow(admissible(response))
        times, vectors = np.linalg.eig(arnoldi.matrix)
        longest = float(times.real[best := np.argmax(abs(times.real))])
        rate = problem.rate_of(longest)
        other = problem.rate_of(longest + math.copysign(length * abs(vectors[-1, best]), longest))
        has_settled = arnoldi.size >= fewest and abs(other - rate) < SETTLED * abs(rate)
        if has_settled or arnoldi.size == most or length < 1e-10 * abs(longest):
            return longest, arnoldi.combined(vectors[:, best].real - vectors[:, best].imag)
