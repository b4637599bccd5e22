"""The size of a reservoir that exchanges quanta: its modes, their clusters and their occupations."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.algebra.functional import Functional
from hpcheat.engines.cache import cached
from hpcheat.engines.job import Tick
from hpcheat.engines.refinement import LEAST_EXCESS, TOLERANCE_RATIO, Refinement
from hpcheat.engines.uniform.bath import hierarchy
from hpcheat.engines.uniform.bath.clusters import Demand, candidates
from hpcheat.engines.uniform.bath.exchange import Hierarchy
from hpcheat.engines.uniform.bath.kernels import Kernels
from hpcheat.engines.uniform.bath.tilts import NO_TILTS
from hpcheat.engines.uniform.pace.sizes import HEAVIEST, SPARSE_STATES_PER_BOND, Compressed
from hpcheat.model.lead import Lead

FIRST_FIT = 2e-3  # the tolerance of the fit at level 0
FIRST_HIERARCHY = 0.005  # that of the occupations, as a share of the first quantum's weight
# A result of the second order in the coupling errs by about the first weight w without the states of three quanta. So
# a weak reservoir is treated as if its weight were the root of this many w, but no more than the second number.
THIRD_ORDER, MOST_RAISED = 3.0, 0.1
# Two quanta of a lead's main modes may join any third. Those modes are all but this share of its weight at level 0, and
# the share falls by the second number on each level.
FIRST_REST, REST_RATIO = 0.15, 0.6
# Below this width of the levels over the slowest rate, the fit is the larger error, and takes so many steps on a level.
WEAK, WEAK_PACE = 0.1, 1.6
# But if the golden rule is then made exact at every transition, that is as a rule enough. So the fit starts up to so
# many times coarser, and keeps the usual pace for the first few levels.
WEAK_START, FIRST_LEVELS = 4.0, 2
# A state costs as much again if the drift joins each mode to so many: in time, and in a linear solve, whose
# approximate inverse leaves most of those links out.
CROWDED, CROWDED_IF_STEADY = 10.0, 8.0


@dataclass(frozen=True)
class ExchangeRequest:
    kernels: Kernels
    size: float  # the typical one of L
    width: float  # of the system's levels
    slowest: float  # the least rate at which any lead forgets, or the system moves in a bath
    is_steady: bool
    phase: complex = 0.0  # the counting field u of the particles, which is −is for a real field s
    tighter: float = 1.0  # the factor on the fit's tolerance, since the heats of borrowed quanta must cancel
    deeper: float = 1.0  # the same on that of the occupations
    transitions: tuple[float, ...] = ()  # at which the golden rule is made exact, measured from the kernels' centre
    has_every_transition: bool = False
    pace: float = 1.0  # the usual steps that the tolerance of the occupations takes on each level
    has_many_levels: bool = False
    joins_a_third: bool = False  # whether pairs of its quanta are needed beside any quantum of another lead

    @property
    def is_weak(self) -> bool:
        return self.width < WEAK * self.slowest

    @property
    def keeps_every_pair(self) -> bool:
        """As a rule all pairs of quanta are kept, since large terms of the second order in the coupling must cancel.

        Where the rates of many levels need a far finer fit than that order does, the pairs come as their weights say.
        """
        is_of_the_rates = self.is_weak and not self.has_every_transition and self.kernels.tilts == NO_TILTS
        return not (is_of_the_rates and self.has_many_levels)

    @property
    def is_fermionic(self) -> bool:
        return isinstance(self.kernels.baths[0], Lead)


def compressed(request: ExchangeRequest, refinement: Refinement, tick: Tick) -> Compressed:
    """The points of a sweep share one fit, whatever their chemical potentials and their transitions are."""
    kernels, horizon = request.kernels, 1 / request.kernels.damping
    if not (request.size and any(bath.bandwidth() for bath in kernels.baths)):
        return Compressed(Functional.empty(exchanges=True), refinement.tolerance(FIRST_HIERARCHY), horizon)
    shared = replace(request, kernels=kernels.centred(), phase=0.0, transitions=())
    made, tolerance = cached((shared, refinement), lambda: _hierarchy(shared, refinement, tick))
    drift = cached((shared, refinement, kernels.centre), lambda: made.drift(kernels.centre))
    return Compressed(made.functional(drift, np.array(request.transitions), request.phase), tolerance, horizon)


def _hierarchy(request: ExchangeRequest, refinement: Refinement, tick: Tick) -> tuple[Hierarchy, float]:
    """Return the hierarchy, and the tolerance at which it was cut."""
    demand = _demand(request, refinement)
    least_cost = math.inf
    for modes in candidates(request.kernels, request.width, request.slowest, demand, tick):
        costs, cut = _costs(request.size**2 * modes.weights, request, refinement)
        each = 1 + modes.crowding / CROWDED + ((modes.crowding / CROWDED_IF_STEADY) ** 3 if request.is_steady else 0)
        affordable = int(min(SPARSE_STATES_PER_BOND * refinement.max_bond, least_cost / each + 1))
        occupations = hierarchy.occupations(costs, affordable, request.is_fermionic)
        if (cost := len(occupations[0]) * each) < least_cost:
            least_cost, best = cost, (modes, cut, occupations)
    modes, tolerance, (states, depth, left_out) = best
    excess = max(modes.excess if modes.excess > 1 else 0.0, tolerance ** (left_out - 1) if left_out <= 1 else 0.0)
    ladders = hierarchy.Ladders(states, request.is_fermionic)
    return Hierarchy(request.kernels, modes, ladders, depth, excess and max(LEAST_EXCESS, excess)), tolerance


def _demand(request: ExchangeRequest, refinement: Refinement) -> Demand:
    is_weak, first = request.is_weak, request.tighter * FIRST_FIT
    hurried = steps = refinement.steps(FIRST_FIT)
    if is_weak and refinement.precision is None and request.has_every_transition:
        hurried += (WEAK_PACE - 1) * max(0, steps - FIRST_LEVELS)
        first *= min(WEAK_START, math.sqrt(WEAK * request.slowest / request.width))
    elif is_weak and refinement.precision is None:
        hurried *= WEAK_PACE
    return Demand(first * TOLERANCE_RATIO**hurried, first, round(steps), max(1, refinement.max_bond // 4))


def _costs(weights: Array, request: ExchangeRequest, refinement: Refinement) -> tuple[Array, float]:
    """Return the depth that a quantum of each real mode takes, and the tolerance at depth 1."""
    raised = weights * max(1, min(MOST_RAISED, math.sqrt(THIRD_ORDER * weights[0])) / weights[0])
    weights = raised / (1 + raised / HEAVIEST)
    tolerance = min(refinement.tolerance(request.deeper * FIRST_HIERARCHY * weights[0], request.pace), weights[0])
    costs = np.minimum(0.5 if request.keeps_every_pair else 1.0, np.log(weights) / math.log(tolerance))
    if request.joins_a_third:
        rest = FIRST_REST * REST_RATIO ** refinement.steps(FIRST_FIT) * raised.sum()
        costs = np.where(np.cumsum(raised[::-1])[::-1] > rest, np.minimum(costs, 0.25), costs)
    return costs.repeat(2), tolerance
