"""The functional of a rung: which of the two kinds suits a bath, and at what settings.

A hierarchy is small while the bath's quanta are few, whatever the shape of J and the number of levels. Where
the coupling is strong they are many, and a functional that is fitted to sampled paths is far smaller.
"""

from __future__ import annotations

import math
from collections import OrderedDict
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.influence import Environment, ringing
from hpcheat.engines.job import Tick
from hpcheat.engines.uniform.bath import hierarchy, modes, sampled
from hpcheat.engines.uniform.bath.functional import Functional
from hpcheat.engines.uniform.bath.modes import Modes, Paths
from hpcheat.engines.uniform.rung import Rung

Value = TypeVar("Value")
CACHE_BYTES = 150e6

# Sampled functionals
FIRST_SAMPLED = 3e-5  # the tolerance at level 0
PATHS_PER_BOND = 6.5  # with far fewer the fit follows single paths, and may grow without bound
FEWEST_PATHS_PER_BOND = 4.5
FEWEST_PATHS = 120

# Hierarchies
FIRST_HIERARCHY = 1e-2  # the tolerance at level 0, as a share of the first quantum's weight
FINER_MODES = 0.1  # a mode's first quantum is kept down to this share of the tolerance
HEAVIEST = 0.35  # no quantum weighs more, as a mode that is driven hard also broadens the system's lines
LIGHTEST_FIRST = 0.03  # a weaker bath is treated as if this strong, so that every few rungs add a quantum
WIDEST_GAP, MOST_RAISED = 16.0, 1e3  # between the weights of two light modes, and what may be done about it
STATES_PER_BOND = 60  # `max_bond` allows so many times as many sparse states

TYPICAL_LEVEL = 4  # at which the two kinds are compared
# How many states of a hierarchy cost as much as one of a sampled functional: as a rule, as dense matrices, and
# for a bath with fine structure, a delay or very many scales, which sampled paths cover poorly.
GAIN, GAIN_DENSE, GAIN_HARD = 2.5, 1.0, 20.0
MANY_MODES, MANY_SCALES = 30, 1e4
MOST_PHASE = 2000.0  # u times the bandwidth, up to which the modes can hold the delay

_cache: OrderedDict[object, tuple[Any, float]] = OrderedDict()


@dataclass(frozen=True)
class Demand:
    """What a bath is needed for."""

    environment: Environment
    paths: Paths
    horizon: float  # of the sampled paths
    is_dense: bool  # whether a small generator would be exponentiated


def _cached(key: object, make: Callable[[], Value], size: Callable[[Value], float]) -> Value:
    if key not in _cache:
        made = make()
        _cache[key] = made, size(made) + 1e5
        while sum(size for _, size in _cache.values()) > CACHE_BYTES and len(_cache) > 1:
            _cache.popitem(last=False)
    _cache.move_to_end(key)
    return _cache[key][0]


def forget_functionals() -> None:
    _cache.clear()


def wants_sampling(demand: Demand, tick: Tick) -> bool:
    """The same on every rung, and under any budget."""
    environment = demand.environment
    if environment.is_idle() or environment.is_offset():
        return False
    if demand.paths.field * environment.bandwidth() > MOST_PHASE:
        return True
    rung = Rung(TYPICAL_LEVEL, 500)
    costs = _costs(_modes(environment, demand.paths, rung, tick), rung)[0]
    bond = max(_expected_bond(environment, demand.paths.field, rung), 3 * len(costs)) * len(environment.values) / 2
    hottest = max(bath.temperature for bath in environment.baths)
    scales = environment.bandwidth() / max(2 * math.pi * hottest, 2 / demand.horizon)
    is_structured = demand.paths.field or len(costs) > MANY_MODES or ringing(environment, demand.horizon)[0]
    gain = GAIN_HARD if is_structured or scales > MANY_SCALES else GAIN_DENSE if demand.is_dense else GAIN
    enough = int(gain * bond)
    return len(hierarchy.occupations(costs, enough)[0]) >= enough


def functional(demand: Demand, is_sampled: bool, rung: Rung, tick: Tick) -> tuple[Functional, float]:
    """And its tolerance."""
    environment, horizon = demand.environment, rung.memory_time or demand.horizon
    if environment.is_idle():
        return Functional.of_no_bath(), rung.tolerance(FIRST_SAMPLED)
    if is_sampled:
        return _sampled(environment, horizon, demand.paths.field, rung, tick), _sampled_tolerance(environment, rung)
    paths = replace(demand.paths, horizon=rung.memory_time or demand.paths.horizon)
    key = (environment, paths, replace(rung, dt=None, attempt=0, damped=False))
    return _cached(key, lambda: _hierarchy(environment, paths, rung, tick), lambda made: 60 * made[0].drift.nnz)


def paths_for(bond: float) -> int:
    return max(FEWEST_PATHS, math.ceil(PATHS_PER_BOND * bond))


def _sampled_tolerance(environment: Environment, rung: Rung) -> float:
    """The largest singular value belongs to no bath at all, and the rest shrink with the coupling."""
    return rung.tolerance(FIRST_SAMPLED * min(1, 3 * environment.coupling_strength() or 1))


def _expected_bond(environment: Environment, field: float, rung: Rung) -> float:
    """A rough fit to measured bond dimensions."""
    decades = math.log10(_sampled_tolerance(environment, Rung(0, 0)) / _sampled_tolerance(environment, rung))
    plain = min(rung.max_bond, 13 * (1 + 1.3 * min(environment.coupling_strength(), 2) ** 0.8) * 1.8**decades)
    return min(rung.max_bond, plain * (1 + field * environment.bandwidth() / 10) ** 0.5)


def _sampled(environment: Environment, horizon: float, field: float, rung: Rung, tick: Tick) -> Functional:
    """It depends on no Hamiltonian or state."""
    first = sampled.Fit(
        horizon=horizon,
        tolerance=_sampled_tolerance(environment, rung),
        paths=paths_for(_expected_bond(environment, field, rung)),
        max_bond=rung.max_bond,
        seed=rung.level + 100 * rung.attempt,
        resolution=(0.7 if environment.has_heavy_tail() else 0.95) ** rung.level,
        counting_field=field,
    )

    def make() -> Functional:
        fit = first
        while (made := sampled.build(environment, fit, tick)).bond * FEWEST_PATHS_PER_BOND > fit.paths:
            fit = replace(fit, paths=paths_for(made.bond))
        return made

    return _cached((environment, first), make, lambda made: 56 * made.bond**2)


def _modes(environment: Environment, paths: Paths, rung: Rung, tick: Tick) -> Modes:
    """One fit serves several rungs, which take more and more of its modes."""
    reach = 1e-7 if rung.tolerance(FIRST_HIERARCHY) * FINER_MODES > 1e-6 else 1e-12
    return _cached(
        (environment, paths, reach, rung.max_bond),
        lambda: modes.fit(environment, paths, reach, rung.max_bond, tick),
        lambda made: made.drift.nbytes,
    )


def _costs(found: Modes, rung: Rung) -> tuple[Array, float]:
    """For each mode that the rung needs, its quantum's share of the depth; and the tolerance."""
    raised = found.weights * max(1, LIGHTEST_FIRST / found.weights[0])
    weights = raised / (1 + raised / HEAVIEST)
    for k in range(1, len(weights)):  # across a wide gap, several rungs in a row would lack the same mode
        gap = WIDEST_GAP if weights[k - 1] < LIGHTEST_FIRST else WIDEST_GAP**2
        weights[k] = max(weights[k], min(weights[k - 1] / gap, MOST_RAISED * weights[k]))
    # Very many modes share the paths' power, so each matters less than its weight says.
    crowd = max(1.0, np.count_nonzero(weights > FIRST_HIERARCHY * FINER_MODES * weights[0]) / MANY_MODES) ** 1.5
    tolerance = min(rung.tolerance(min(0.5, FIRST_HIERARCHY * crowd) * weights[0]), weights[0])
    needed = weights[weights >= FINER_MODES * tolerance]
    return np.minimum(1, np.log(needed) / math.log(tolerance)), tolerance


def _hierarchy(environment: Environment, paths: Paths, rung: Rung, tick: Tick) -> tuple[Functional, float]:
    found = _modes(environment, paths, rung, tick)
    costs, tolerance = _costs(found, rung)
    count = min(len(costs), rung.max_bond)
    states, depth, left_out = hierarchy.occupations(costs[:count], STATES_PER_BOND * rung.max_bond)
    excess = tolerance ** (min(left_out, 2) - 1) if left_out <= 1 else 0.0
    if count < len(costs):
        excess = max(excess, found.weights[count] / found.weights[len(costs) - 1])
    tick()
    return hierarchy.build(found.leading(count), states, depth, excess and max(1.001, excess)), tolerance
