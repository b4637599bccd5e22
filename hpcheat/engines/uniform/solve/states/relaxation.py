"""The slowest relaxation towards a steady state, which tells that state from a metastable one.

A disturbance of the system, summed over all later times, is a linear map on the system's matrices. Its largest
eigenvalue is the longest time for which any disturbance persists.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.uniform.joint.hermitian import from_real, to_real
from hpcheat.engines.uniform.joint.terms import Action
from hpcheat.engines.uniform.refinement import RunNumerics
from hpcheat.engines.uniform.solve.linear.least_residuals import orthogonalised
from hpcheat.engines.uniform.solve.states.problems import Problem
from hpcheat.statistics.uncertainty import SLOWEST_RATE_ERROR

# The longest relaxation time is found from so many random disturbances at least, and at most. With fewer a slow mode
# could be missed, and each costs one rough solve.
FEWEST_DISTURBANCES, MOST_DISTURBANCES = 4, 16
SETTLED = 0.6 * SLOWEST_RATE_ERROR  # the share of the rate that the residual of its mode may amount to
ROUGHEST, ROOT_SHARE = 3e-3, 0.3  # the tolerance of those solves: at most, and over the root of the solver's
# The share by which two true rates may differ and count as the same, and that for two rough ones.
UNCHANGED, ROUGHLY_UNCHANGED = 0.4 * SLOWEST_RATE_ERROR, 0.1


class Relaxation(NamedTuple):
    rate: float
    rough_rate: float = math.nan  # as in `RunNumerics`


def slowest_relaxation(problem: Problem, previous: RunNumerics | None) -> Relaxation:
    """The true rate takes several solves, and the rate to second order in the coupling none.

    So once the first has settled, it is kept for as long as the second stays the same.
    """
    levels, solver = problem.dynamics.model.dimension, problem.solver
    rng = np.random.default_rng(round(-100 * math.log(solver.tolerance)))  # new in each run, so its luck is in the bar
    disturbance, rough = rng.standard_normal((problem.disturbed_nodes, levels, levels)), math.nan
    if problem.roughly:
        longest, disturbance = _longest_lasting(problem, problem.roughly, disturbance, FEWEST_DISTURBANCES)
        rough = problem.rate_of(longest)
        if previous and abs(rough - previous.rough_rate) < ROUGHLY_UNCHANGED * rough:
            return Relaxation(previous.slowest_rate, previous.rough_rate)
    tolerance = min(ROUGHEST, ROOT_SHARE * math.sqrt(solver.tolerance))
    fewest = 1 if problem.roughly else FEWEST_DISTURBANCES
    rate = problem.rate_of(_longest_lasting(problem, lambda b: problem.solve(b, tolerance), disturbance, fewest)[0])
    is_finer = previous and previous.states < problem.dynamics.space.size
    has_settled = previous and is_finer and abs(rate - previous.slowest_rate) < UNCHANGED * rate
    return Relaxation(rate, rough if has_settled else math.nan)


def _longest_lasting(problem: Problem, solve: Action, first: Array, fewest: int) -> tuple[float, Array]:
    """That eigenvalue and its disturbance, by Arnoldi's method on the real forms of the system's matrices."""
    nodes, levels, _ = first.shape

    def traceless(x: Array) -> Array:
        x = to_real(problem.dynamics.even_part(from_real(x)))
        return (x - np.multiply.outer(np.trace(x, axis1=1, axis2=2), np.eye(levels) / levels)).ravel()

    size = min(first.size // (1 if problem.dynamics.model.fermions is None else 2) - nodes, MOST_DISTURBANCES)
    basis, hessenberg = np.zeros((size, first.size)), np.zeros((size + 1, size))
    rest, longest = traceless(first), math.nan
    for count in range(1, size + 1):
        basis[count - 1] = rest / np.linalg.norm(rest)
        response = to_real(problem.response(solve, from_real(basis[count - 1].reshape(first.shape))))
        if not np.isfinite(response).all():
            return math.nan, first
        rest, hessenberg[:count, count - 1] = orthogonalised(traceless(response), basis[:count])
        hessenberg[count, count - 1] = np.linalg.norm(rest := traceless(rest.reshape(first.shape)))
        times, vectors = np.linalg.eig(hessenberg[:count, :count])
        longest = float(times.real[best := np.argmax(abs(times.real))])
        residual = hessenberg[count, count - 1] * abs(vectors[-1, best])
        rate, other = problem.rate_of(longest), problem.rate_of(longest + math.copysign(residual, longest))
        if (count >= fewest and abs(other - rate) < SETTLED * abs(rate)) or np.linalg.norm(rest) < 1e-10 * abs(longest):
            break
    return longest, (to_real(vectors[:, best]) @ basis[:count]).reshape(first.shape)
