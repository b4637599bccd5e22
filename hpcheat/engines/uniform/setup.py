"""One refinement made ready to solve: each bath compressed, and all of them joined within the budget."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

from hpcheat.engines.algebra.equation import Equation
from hpcheat.engines.algebra.functional import Functional
from hpcheat.engines.backends.exponential_flow import ExponentialFlow
from hpcheat.engines.backends.pruned import Pruned
from hpcheat.engines.backends.sectors import sectors_of
from hpcheat.engines.backends.space import FULL_DEPTH, Cut, Space
from hpcheat.engines.backends.trotter_flow import TrotterFlow
from hpcheat.engines.cache import cached
from hpcheat.engines.influence import Channel, Environment, counted_channel, ringing
from hpcheat.engines.job import Tick
from hpcheat.engines.memory import Memory
from hpcheat.engines.method import Prepared, Purpose
from hpcheat.engines.refinement import LEAST_EXCESS, Refinement, RunNumerics
from hpcheat.engines.schedule import Flow
from hpcheat.engines.solve.settings import SolverSettings
from hpcheat.engines.uniform.frames import Frame, best_frame, plain_frame
from hpcheat.engines.uniform.pace import baths as bath_rules
from hpcheat.engines.uniform.pace import exchange, exchange_sizes, sizes, third_order, tilt
from hpcheat.engines.uniform.pace.baths import is_lone_bath
from hpcheat.engines.uniform.pace.reservoirs import channels_for, first_cut
from hpcheat.engines.uniform.pace.sizes import Compressed
from hpcheat.errors import BudgetError
from hpcheat.model.counted import Counted
from hpcheat.model.dissipator import Dissipator
from hpcheat.model.point import Point
from hpcheat.model.record import Budget
from hpcheat.model.system import Model

# A mode that grows by more than this exponent over the horizon is damped. Damping one that grows less would change
# the result by more than it does.
MOST_GROWTH = 0.3
# The most rows of a real generator that are still exponentiated, for a sampled functional and for a hierarchy, whose
# sparse steps are cheaper. Damping a growing mode costs as much as the third number times the rows.
LARGEST_SAMPLED, LARGEST_HIERARCHY, DAMPING_EFFORT = 1600, 800, 3
MOST_IN_HAND = 5  # joint states that are propagated together, as a series or at a few u
AT_REST = 0.6  # what a linear solve holds, in the same measure, if the memory is short
# The sparse matrices of the reservoirs have so many entries for each joint state or, if that is more, this share of
# what one reservoir has for each of its own.
ENTRIES_PER_STATE, JOINT_ENTRIES = 25, 0.8


@dataclass(frozen=True, eq=False)
class Setup(Prepared):
    point: Point
    refinement: Refinement
    purpose: Purpose
    functionals: dict[Channel, Functional]  # as they were fitted
    equation: Equation
    frame: Frame
    cut: Cut  # of the joint states, within the budget
    numerics: RunNumerics

    @cached_property
    def backend(self) -> Pruned:
        return self._joined(self.equation, self.frame, self.cut)

    def _joined(self, equation: Equation, frame: Frame, cut: Cut) -> Pruned:
        """Points that differ only in H, or in how the modes are read, have the same joint states."""
        functionals = list(equation.functionals.values())
        key = (tuple(id(own.drift) for own in functionals), cut, frame.parities)  # the space keeps those drifts alive
        space = cached(key, lambda: Space(functionals, cut, sectors_of(frame.parities)))
        return Pruned(equation, space, frame.vectors, Memory(self.point.numerics.max_memory))

    def _as_fitted(self) -> Pruned:
        equation = Equation(self.point.model, self.functionals)
        return self._joined(equation, plain_frame(equation), Cut())

    @property
    def direction(self) -> Counted:
        assert self.purpose.tilt
        return tilt.along(self.backend.equation, self.purpose.tilt.direction)

    @property
    def has_cheap_delays(self) -> bool:
        is_analytic = math.isinf(self.point.divergent_order())
        return self._has_fixed_steps or (self._is_small and self.numerics.is_sampled and is_analytic)

    def flow(self, end: float, solver: SolverSettings) -> Flow:
        """The dense methods take a sampled functional as it was fitted, so that its trace shows a poor fit."""
        if self.refinement.dt and self._has_fixed_steps:
            return TrotterFlow(self._as_fitted(), self.refinement.dt, solver.tick)
        if self._is_small:
            return ExponentialFlow(self._as_fitted(), float(self.point.times[1]), solver.tick)
        return super().flow(end, solver)

    @property
    def _has_fixed_steps(self) -> bool:
        return bool(self.refinement.dt) and is_lone_bath(self.point)

    @property
    def _is_small(self) -> bool:
        """Whether the generator is constant, and small enough to be exponentiated as a dense matrix."""
        if not is_lone_bath(self.point) or self.point.model.shapes:
            return False
        (functional,), memory = self.functionals.values(), Memory(self.point.numerics.max_memory)
        rows, effort = (
            self.point.model.dimension**2 * functional.size,
            DAMPING_EFFORT if functional.fastest_growth else 1,
        )
        largest = LARGEST_SAMPLED if functional.is_sampled else LARGEST_HIERARCHY
        return effort * rows <= largest and memory.share(2).can_exponentiate(rows)


def _affordable_states(point: Point, elements: float, entries: float = 0.0) -> int:
    """Count the bath states that fit in the memory, if so many elements of each are worked on together."""
    return Memory(point.numerics.max_memory).working_states(1.5 * elements, max(ENTRIES_PER_STATE, entries))


def affordable_bond(point: Point) -> int:
    memory = Memory(point.numerics.max_memory)
    for bond in range(min(point.numerics.max_bond, _affordable_states(point, point.model.dimension**2)), 0, -1):
        if sizes.can_sample(bond, memory):
            return bond
    raise BudgetError(f"nothing fits in numerics.max_memory = {memory.bytes / 1e6:.3g} MB: raise it")


def setup(point: Point, refinement: Refinement, purpose: Purpose, tick: Tick) -> Setup:
    channels = channels_for(point, purpose)
    guides = _guides(point, channels, purpose)
    baths = {
        channel: _compressed(*guides[channel], channel.environment, refinement, purpose, tick) for channel in channels
    }
    functionals, counted = [bath.functional for bath in baths.values()], baths[counted_channel(baths)]
    is_by_bond = refinement.max_bond == point.numerics.max_bond  # or else the memory has lowered it
    excess, limited_by = max(functional.excess for functional in functionals), Budget.MET
    if excess > 1:
        limited_by = Budget.MAX_BOND if is_by_bond else Budget.MAX_MEMORY
    each = sizes.SPARSE_STATES_PER_BOND if all(c.exchanges for c in channels) else sizes.STATES_PER_BOND
    by_bond = each * refinement.max_bond
    anchored = {channel: bath.functional.anchored() for channel, bath in baths.items()}
    frame = best_frame(equation := Equation(point.model, anchored, purpose.phases(point)), point, purpose)
    in_hand = AT_REST if purpose.is_at_rest else 1 if purpose.is_mean_only else MOST_IN_HAND
    entries = JOINT_ENTRIES * max(functional.entries_per_state for functional in functionals)
    by_memory = _affordable_states(point, in_hand * frame.parities.elements, entries)
    cut = first_cut(point, baths).within(functionals, min(by_bond, by_memory))
    if (deepest := cut.deepest) < FULL_DEPTH:
        excess = max(excess, LEAST_EXCESS, min(bath.tolerance for bath in baths.values()) ** (deepest - 1))
        limited_by |= Budget.MAX_BOND if by_bond < by_memory and is_by_bond else Budget.MAX_MEMORY
    numerics = RunNumerics(
        dt=math.nan,
        precision=refinement.precision or -10 * math.log10(counted.tolerance),
        horizon=counted.horizon,
        bond=max(functional.bond for functional in functionals),
        states=counted.functional.size,
        excess=excess,
        limited_by=limited_by,
        is_sampled=any(functional.is_sampled for functional in functionals),
        unseen_noise=max(bath.unseen_noise for bath in baths.values()),
    )
    return Setup(point, refinement, purpose, dict(zip(baths, functionals, strict=True)), equation, frame, cut, numerics)


@lru_cache(maxsize=16)
def _counting(model: Model, name: str) -> Model:
    """It is the same object each time, so that its scales are found only once."""
    return replace(model, counted_name=name)


def _guides(point: Point, channels: list[Channel], purpose: Purpose) -> dict[Channel, tuple[Point, Channel]]:
    """Return the point and the channel that set the scales of each compression: its own, unless those are held."""
    own = {channel: (point, channel) for channel in channels}
    if not point.held:
        return own
    like = replace(point, model=_counting(point.held.like, point.model.counted_name))
    others = channels_for(like, purpose)
    if [channel.names for channel in channels] != [other.names for other in others]:
        return own
    return own | {
        channel: (like, other) for channel, other in zip(channels, others, strict=True) if other.environment.bandwidth()
    }


def _compressed(
    point: Point, channel: Channel, environment: Environment, refinement: Refinement, purpose: Purpose, tick: Tick
) -> Compressed:
    """Compress the `environment` as the channel of this point would be."""
    if isinstance(environment.bath, Dissipator):
        return Compressed(Functional.empty(exchanges=True), refinement.tolerance(1.0), purpose.horizon)
    if purpose.is_joint:
        is_unread = channel.exchanges and channel.names[0] in purpose.unread
        point = point.counting(channel.names[0], "particles" if is_unread else "energy" if purpose.field else "heat")
    if not channel.exchanges:
        return _of_a_bath(point, channel, environment, refinement, purpose, tick)
    request = exchange.request_for(point, channel, purpose, refinement)
    made = exchange_sizes.compressed(
        replace(request, kernels=replace(request.kernels, baths=environment.baths)), refinement, tick
    )
    return replace(made, unseen_noise=third_order.unseen_noise(point.model, channel, request, refinement))


def _of_a_bath(
    point: Point, channel: Channel, environment: Environment, refinement: Refinement, purpose: Purpose, tick: Tick
) -> Compressed:
    request = bath_rules.request_for(point, channel, purpose)
    damping = 1 / bath_rules.lasting_horizon(request, refinement.level)
    request = replace(request, tilted=exchange.tilted_kernels(point, channel, purpose, refinement, damping))
    has_fixed_steps = purpose.may_delay and bool(refinement.dt) and is_lone_bath(point)
    is_sampled = has_fixed_steps or (not refinement.avoids_sampling and sizes.wants_sampling(request, tick))
    if purpose.is_steady:
        request = bath_rules.for_ever(
            request, refinement.level, purpose.orders > 2 and channel.is_counted and not is_sampled
        )
    if (
        is_sampled
        and request.paths.field
        and not sizes.can_sample(refinement.max_bond, Memory(point.numerics.max_memory), True)
    ):
        refinement = replace(refinement, max_bond=int(refinement.max_bond / math.sqrt(2)))
    bath = sizes.compressed(
        replace(request, environment=environment, like=channel.environment), is_sampled, refinement, tick
    )
    if refinement.damped or (
        is_sampled and (purpose.is_steady or ringing(channel.environment, purpose.horizon).strength)
    ):
        fastest_growth = 0.0 if purpose.is_steady else MOST_GROWTH / purpose.horizon
        return replace(bath, functional=replace(bath.functional, fastest_growth=fastest_growth))
    return bath
