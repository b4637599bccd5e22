"""The hierarchy of a reservoir that exchanges quanta.

Each fitted mode a is fed by L and read by L†. It has a mirror image, which L† feeds and L reads. They are held as two
real modes, and L as the Hermitian S₁ = L + L† and S₂ = i(L† − L), so that the joint state stays Hermitian.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.job import Tick
from hpcheat.engines.uniform.bath import hierarchy
from hpcheat.engines.uniform.bath.choice import HEAVIEST, LEAST_EXCESS, SPARSE_STATES_PER_BOND, Compressed, cached
from hpcheat.engines.uniform.bath.exchange.kernels import CURVATURE_WEIGHT, Kernels
from hpcheat.engines.uniform.bath.exchange.modes import Demand, ExchangeModes, candidates, in_pairs
from hpcheat.engines.uniform.bath.functional import Exchange, Functional, Matrix, Readings
from hpcheat.engines.uniform.refinement import TOLERANCE_RATIO, Refinement
from hpcheat.model.lead import Lead

FIRST_FIT = 2e-3  # the tolerance of the fit at level 0
# That of the occupations, as a share of the first quantum's weight. Bosons have more of them, as a mode can hold
# several.
FIRST_HIERARCHY, FIRST_FOR_BOSONS = 0.005, 0.015
# A result of the second order in the coupling errs by about the first weight w without the states of three quanta. So
# a weak reservoir is treated as if its weight were the root of this many w, but no more than the second number.
THIRD_ORDER, MOST_RAISED = 3.0, 0.1
# Below this width of the levels over the slowest rate, the fit is the larger error, and takes so many steps on a level.
WEAK, WEAK_PACE = 0.1, 1.6
# But if the golden rule is then made exact at every transition, that is as a rule enough. So the fit starts up to so
# many times coarser, and keeps the usual pace for the first few levels.
WEAK_START, FIRST_LEVELS = 4.0, 2
# A state costs as much again if the drift joins each mode to so many: in time, and in a linear solve, which takes the
# eigenvectors of the drift.
CROWDED, CROWDED_IF_STEADY = 10.0, 6.0
BYTES_PER_ENTRY = 20  # of a complex sparse matrix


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

    @property
    def is_fermionic(self) -> bool:
        return isinstance(self.kernels.baths[0], Lead)


def compressed(request: ExchangeRequest, refinement: Refinement, tick: Tick) -> Compressed:
    """The tasks of a machine, and the steps of a search, share the reservoirs that they have in common."""
    return cached(
        (request, refinement), lambda: _compressed(request, refinement, tick), lambda made: _bytes(made.functional)
    )


def _bytes(functional: Functional) -> float:
    return BYTES_PER_ENTRY * (functional.drift.size + (4 + len(functional.readings)) * functional.ket.size)


def _compressed(request: ExchangeRequest, refinement: Refinement, tick: Tick) -> Compressed:
    horizon = 1 / request.kernels.damping
    if not (request.size and any(bath.bandwidth() for bath in request.kernels.baths)):
        return Compressed(Functional.of_no_reservoir(), refinement.tolerance(FIRST_HIERARCHY), horizon)
    demand = _demand(request, refinement)
    least_cost = math.inf
    for modes in candidates(request.kernels, request.width, request.slowest, demand, tick):
        costs, cut = _costs(request.size**2 * modes.weights, request, refinement)
        each = 1 + modes.crowding / CROWDED + request.is_steady * (modes.crowding / CROWDED_IF_STEADY) ** 3
        affordable = int(min(SPARSE_STATES_PER_BOND * refinement.max_bond, least_cost / each + 1))
        occupations = hierarchy.occupations(costs, affordable, request.is_fermionic)
        if (cost := len(occupations[0]) * each) < least_cost:
            least_cost, best = cost, (modes, cut, occupations)
    modes, tolerance, (states, depth, left_out) = best
    modes = modes.exact_at(np.array(request.transitions), request.kernels)
    excess = max(modes.excess * (modes.excess > 1), tolerance ** (left_out - 1) if left_out <= 1 else 0.0)
    return Compressed(_built(modes, request, states, depth, excess and max(LEAST_EXCESS, excess)), tolerance, horizon)


def _demand(request: ExchangeRequest, refinement: Refinement) -> Demand:
    is_weak, first = request.width < WEAK * request.slowest, request.tighter * FIRST_FIT
    steps = math.log(refinement.tolerance(FIRST_FIT) / FIRST_FIT, TOLERANCE_RATIO)  # the level, or the user's precision
    hurried = steps
    if is_weak and refinement.precision is None and request.has_every_transition:
        hurried += (WEAK_PACE - 1) * max(0, steps - FIRST_LEVELS)
        first *= min(WEAK_START, math.sqrt(WEAK * request.slowest / request.width))
    elif is_weak and refinement.precision is None:
        hurried *= WEAK_PACE
    return Demand(first * TOLERANCE_RATIO**hurried, first, round(steps), max(1, refinement.max_bond // 4))


def _costs(weights: Array, request: ExchangeRequest, refinement: Refinement) -> tuple[Array, float]:
    """The depth that a quantum of each real mode takes, and the tolerance at depth 1.

    Every pair of quanta is kept, since the large terms of the second order in the coupling must cancel.
    """
    raised = weights * max(1, min(MOST_RAISED, math.sqrt(THIRD_ORDER * weights[0])) / weights[0])
    weights = raised / (1 + raised / HEAVIEST)
    first = FIRST_HIERARCHY if request.is_fermionic else FIRST_FOR_BOSONS
    tolerance = min(refinement.tolerance(request.deeper * first * weights[0]), weights[0])
    return np.minimum(
        0.5,
        np.log(weights) / math.log(tolerance),
    ).repeat(2), tolerance


def _built(
    modes: ExchangeModes, request: ExchangeRequest, states: list[hierarchy.Occupation], depth: Array, excess: float
) -> Functional:
    kernels, ladders = request.kernels, hierarchy.Ladders(states, request.is_fermionic)
    one, imaginary = np.eye(len(modes.drift)), [[0, -1], [1, 0]]
    real = np.kron(modes.drift.real, np.eye(2)) + np.kron(modes.drift.imag - kernels.centre * one, imaginary)
    drift, turning = ladders.moving(real), ladders.moving(np.kron(one, imaginary))

    def kets(feed: Array, read: Array, mirror_read: Array, phase: complex) -> tuple[Matrix, Matrix]:
        """Those that go with S₁ and S₂ on the ket. The mirror images have the amplitudes of the opposite field."""
        none, turn = np.zeros(len(feed)), np.exp(0.5j * phase)
        plain = ladders.lowering(in_pairs(none, mirror_read[1].conj())) + ladders.lowering(in_pairs(none, feed[:, 0])).T
        adjoint = ladders.lowering(in_pairs(read[0], none)) + ladders.lowering(in_pairs(feed[:, 1].conj(), none)).T
        return ((plain * turn + adjoint / turn) / 2).tocsr(), (0.5j * (plain * turn - adjoint / turn)).tocsr()

    forth = back = modes.read[0] + modes.read[1] if kernels.fields else modes.read[0]
    forth, back = modes.read[0] + modes.read[1:] if kernels.field else (forth, back)
    first, second = kets(modes.feed, forth, back, request.phase)
    bras = [matrix.conj() for matrix in kets(modes.feed, back, forth, -request.phase.conjugate())]
    reads = (
        [modes.read[2], modes.read[3] / CURVATURE_WEIGHT]
        if kernels.fields
        else list(modes.read[1:] / kernels.gains()[:, None, None])
    )
    readings: Readings = {
        key: kets(0 * modes.feed, read, read, request.phase) for key, read in zip(kernels.readings, reads, strict=False)
    }
    wide = sum(bath.density.gamma for bath in kernels.baths if isinstance(bath, Lead) and bath.is_wide)
    exchange = Exchange(second, bras[1], turning, wide / 2, request.phase)
    vacuum, is_hermitian = np.eye(1, len(states))[0], not (kernels.field or request.phase.real)
    made = Functional(drift, first, bras[0], vacuum, vacuum, depth, 2 * len(modes.drift), is_hermitian, excess=excess)
    is_odd = np.array([len(state) % 2 == 1 for state in states]) if request.is_fermionic else None
    return replace(made, exchange=exchange, is_odd=is_odd, readings=readings, quantum=kernels.quantum)
