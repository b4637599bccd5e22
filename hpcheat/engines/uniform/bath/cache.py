"""The functional of a rung: how it is to be fitted, and those that have been."""

from __future__ import annotations

import math
from collections import OrderedDict
from dataclasses import replace

from hpcheat.engines.influence import Environment
from hpcheat.engines.job import Tick
from hpcheat.engines.uniform.bath.functional import Functional
from hpcheat.engines.uniform.bath.sampled import Fit, build
from hpcheat.engines.uniform.rung import Rung, coupling_strength, tolerance

PATHS_PER_BOND = 6.5  # with far fewer the fit follows single paths, and may grow without bound
FEWEST_PATHS_PER_BOND = 4.5
FEWEST_PATHS = 120
CACHE_BYTES = 150e6

_cache: OrderedDict[tuple[Environment, Fit], Functional] = OrderedDict()


def expected_bond(environment: Environment, rung: Rung) -> float:
    """A rough fit to measured bond dimensions. It sets a first number of paths, and the order of tasks."""
    decades = math.log10(tolerance(environment, Rung(0, 0)) / tolerance(environment, rung))
    return min(rung.max_bond, 13 * (1 + 1.3 * min(coupling_strength(environment), 2) ** 0.8) * 1.8**decades)


def functional(environment: Environment, horizon: float, field: float, rung: Rung, tick: Tick) -> Functional:
    """The rung's functional. It is cached, and depends on no system Hamiltonian or state."""
    heavy_tail = any(math.isfinite(bath.first_divergent_order()) for bath in environment.baths)
    fit = Fit(
        horizon=rung.memory_time or horizon,
        tolerance=tolerance(environment, rung),
        paths=paths_for(
            min(rung.max_bond, expected_bond(environment, rung) * (1 + field * environment.bandwidth() / 10) ** 0.5)
        ),
        max_bond=rung.max_bond,
        seed=rung.level + 100 * rung.attempt,
        resolution=(0.7 if heavy_tail else 0.95) ** rung.level,
        counting_field=field,
    )
    key = (environment, fit)
    if key not in _cache:
        made = build(environment, fit, tick)
        while made.bond * FEWEST_PATHS_PER_BOND > fit.paths:
            fit = replace(fit, paths=paths_for(made.bond))
            made = build(environment, fit, tick)
        _cache[key] = made
        while sum(56 * f.bond**2 + 1e5 for f in _cache.values()) > CACHE_BYTES and len(_cache) > 1:
            _cache.popitem(last=False)
    _cache.move_to_end(key)
    return _cache[key]


def forget_functionals() -> None:
    _cache.clear()


def paths_for(bond: float) -> int:
    return max(FEWEST_PATHS, math.ceil(PATHS_PER_BOND * bond))
