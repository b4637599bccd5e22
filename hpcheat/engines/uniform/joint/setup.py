"""A rung made ready to solve: each bath compressed, and all joined within the budget."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from hpcheat.engines.influence import OFFSET, Channel, channels, dephasing_rate, ringing
from hpcheat.engines.job import Tick
from hpcheat.engines.uniform.bath import choice
from hpcheat.engines.uniform.bath.functional import Functional
from hpcheat.engines.uniform.bath.modes import Paths
from hpcheat.engines.uniform.joint import space as spaces
from hpcheat.engines.uniform.joint.dynamics import Dynamics
from hpcheat.engines.uniform.rung import Rung, Used
from hpcheat.errors import BudgetError
from hpcheat.model.bath import PAPER_BANDWIDTH
from hpcheat.model.operators import gibbs_state
from hpcheat.model.point import Point
from hpcheat.model.record import Budget
from hpcheat.model.system import Model

MOST_GROWTH = 0.3  # the exponent, over the horizon, from which a growing mode is damped
LARGEST_DENSE_SYSTEM = 3  # levels
LASTING = 30.0  # a steady state's modes cost little for a longer horizon, so they get this much more
HIGHER_EMPHASIS = 2.0  # on the counted bath's fast modes, for the steady rates beyond the noise
BYTES_PER_ELEMENT = 2500  # of a state: for the stages of a step and the times in hand, with a series or a few u
BYTES_PER_STATE = 4000  # for the bath matrices


@dataclass(frozen=True)
class Need:
    """What a quantity asks of the baths."""

    horizon: float  # the longest lag
    field: float = 0.0  # a counting field u ≥ 0 to build into the counted bath
    is_steady: bool = False
    orders: int = 0  # the highest cumulant, if they are wanted
    may_be_dense: bool = False  # whether the generator would be exponentiated, if it is small
    must_be_dense: bool = False


@dataclass(frozen=True, eq=False)
class Setup:
    point: Point
    channels: list[Channel]
    functionals: list[Functional]
    deepest: float
    numerics: Used

    @cached_property
    def dynamics(self) -> Dynamics:
        space = spaces.join([functional.anchored() for functional in self.functionals], self.deepest)
        return Dynamics(self.point.model, self.channels, space)

    def used(self, shortest_step: float) -> Used:
        dt = shortest_step if math.isfinite(shortest_step) else math.nan
        return replace(self.numerics, dt=dt, states=self.dynamics.space.size)


def affordable_bond(point: Point) -> int:
    """The largest bond dimension within `max_bond` and `max_memory`."""
    pairs = point.model.dimension**2
    for bond in range(point.numerics.max_bond, 0, -1):
        building = 130 * choice.paths_for(bond) ** 2  # three matrices of paths × paths
        if max(building, bond * (BYTES_PER_STATE + BYTES_PER_ELEMENT * pairs)) <= point.numerics.max_memory:
            return bond
    raise BudgetError(f"nothing fits in numerics.max_memory = {point.numerics.max_memory / 1e6:.3g} MB: raise it")


def lasting_horizon(model: Model) -> float:
    """For a state that has been there for ever: far beyond the baths' memory, and the system's own time."""
    memories = [contact.bath.correlation_time() for contact in model.active_contacts]
    rate = model.fastest_rate(model.period() or 0.0)
    memory = max(memories, default=1 / (rate or 1))
    slow = max(memory, 1 / rate / 6) if rate else memory
    return 100 * memory * 4 ** math.ceil(math.log(slow / memory, 4) - 1e-9)


def setup(point: Point, rung: Rung, need: Need, tick: Tick) -> Setup:
    links, functionals, tolerances = channels(point.model), [], []
    for link in links:
        demand = _demand(point, link, need, link is links[0])
        is_sampled = need.must_be_dense or (not rung.avoids_sampling and choice.wants_sampling(demand, tick))
        is_counted_mode = link is links[0] and not (is_sampled or link.environment.has_heavy_tail())
        if need.is_steady and need.orders > 2 and is_counted_mode:
            demand = replace(demand, paths=replace(demand.paths, emphasis=HIGHER_EMPHASIS))
        if need.is_steady:  # whose horizon is a truncation too
            paths = replace(demand.paths, horizon=demand.paths.horizon * 4 ** (rung.level // 2))
            demand = replace(demand, paths=paths, horizon=demand.horizon * 1.3**rung.level)
        own = (
            replace(rung, max_bond=int(rung.max_bond * 0.75)) if is_sampled and _is_tight(point, rung, demand) else rung
        )
        made, tolerance = choice.functional(demand, is_sampled, own, tick)
        if rung.damped or (is_sampled and (need.is_steady or ringing(link.environment, need.horizon)[0])):
            made = replace(made, fastest_growth=0.0 if need.is_steady else MOST_GROWTH / need.horizon)
        functionals.append(made)
        tolerances.append(tolerance)

    numerics = point.numerics
    excess = max(functional.excess for functional in functionals)
    limited_by = (
        Budget.MET if excess <= 1 else Budget.MAX_BOND if rung.max_bond == numerics.max_bond else Budget.MAX_MEMORY
    )
    by_bond = choice.STATES_PER_BOND * rung.max_bond
    by_memory = int(numerics.max_memory / (BYTES_PER_STATE + BYTES_PER_ELEMENT * point.model.dimension**2))
    deepest = spaces.deepest_within(functionals, min(by_bond, by_memory))
    if deepest < spaces.WHOLE:
        excess = max(excess, 1.001, min(tolerances) ** (deepest - 1))
        limited_by |= (
            Budget.MAX_BOND if by_bond < by_memory and rung.max_bond == numerics.max_bond else Budget.MAX_MEMORY
        )
    used = Used(
        dt=math.nan,
        precision=rung.precision or -10 * math.log10(tolerances[0]),
        horizon=rung.memory_time or demand.horizon,
        bond=max(functional.bond for functional in functionals),
        states=functionals[0].size,
        excess=excess,
        limited_by=limited_by,
        is_sampled=any(functional.is_sampled for functional in functionals),
    )
    return Setup(point, links, functionals, deepest, used)


def _is_tight(point: Point, rung: Rung, demand: choice.Demand) -> bool:
    """With u in it, a fit is complex, and takes nearly twice the memory."""
    return bool(demand.paths.field) and 230 * choice.paths_for(rung.max_bond) ** 2 > point.numerics.max_memory


def _demand(point: Point, link: Channel, need: Need, is_counted: bool) -> choice.Demand:
    model, environment = point.model, link.environment
    centre = (environment.values[0] + environment.values[-1]) / 2
    swing = _typical_swing(point, link, centre)
    cutoff = environment.bandwidth() / PAPER_BANDWIDTH
    span = float(point.times[-1]) if len(point.times) else 0.0
    gap = model.smallest_gap(model.period() or span)
    dephasing = dephasing_rate(environment, _coarsely(2 * swing), need.horizon)
    tail = min(bath.density.tail() for bath in environment.baths)
    paths = Paths(
        horizon=need.horizon * (LASTING if need.is_steady else 0.5),
        slowest=_coarsely(min(max(gap, 0.7 * dephasing), cutoff) or cutoff or 1),
        difference=_coarsely(2 * swing or abs(centre)),
        total=_coarsely(2 * (swing + min(abs(centre), OFFSET * swing or math.inf))),
        emphasis=_emphasis(need, tail),
        knee=cutoff if need.orders else _coarsely(model.fastest_rate(span) + 4 / need.horizon),
        field=need.field * is_counted,
    )
    is_dense = need.may_be_dense and model.dimension <= LARGEST_DENSE_SYSTEM
    return choice.Demand(environment, paths, need.horizon, is_dense)


def _emphasis(need: Need, tail: float) -> float:
    """The cumulants weigh the fast modes more, and a delay would spend most of its modes on them.

    A power-law tail has ever faster ones, which only the variance after a sudden coupling needs.
    """
    if not need.orders:
        return -0.5 if need.field else 0.0
    return 1.0 if math.isinf(tail) else 0.0 if need.is_steady else min(1.0, max(0.0, tail - 1))


def _typical_swing(point: Point, link: Channel, centre: float) -> float:
    """How far S is from the middle of its range, in the first state or at the hottest bath's temperature."""
    model, values = point.model, link.environment.values
    if len(values) <= 2:
        return values[-1] - centre
    hottest = max(contact.bath.temperature for contact in model.contacts)
    offset = link.operator - centre * np.eye(model.dimension)
    states = (model.initial_state, gibbs_state(model.hamiltonian, hottest))
    spread = max(np.trace(state @ offset @ offset).real for state in states)
    return max(math.sqrt(spread), float(np.diff(values).min()) / 2)


def _coarsely(size: float) -> float:
    """So that the same operator in another basis gives the same fit."""
    return float(f"{size:.6g}")
