"""One refinement made ready to solve: each bath compressed, and all of them joined within the budget."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

from hpcheat.engines.influence import Channel, Environment, counted_channel, ringing
from hpcheat.engines.job import Tick
from hpcheat.engines.uniform.bath import choice
from hpcheat.engines.uniform.bath.choice import Compressed
from hpcheat.engines.uniform.bath.exchange import functional as exchange
from hpcheat.engines.uniform.bath.functional import Functional
from hpcheat.engines.uniform.joint import exchange_purpose
from hpcheat.engines.uniform.joint import space as spaces
from hpcheat.engines.uniform.joint.dynamics import Dynamics
from hpcheat.engines.uniform.joint.purpose import Purpose, driven_at_once, request_for
from hpcheat.engines.uniform.refinement import Refinement, RunNumerics
from hpcheat.errors import BudgetError
from hpcheat.model.drive import free_part
from hpcheat.model.point import Point
from hpcheat.model.record import Budget

# A mode that grows by more than this exponent over the horizon is damped. Damping one that grows less would change
# the result by more than it does.
MOST_GROWTH = 0.3
# The power of ω by which the counted bath's fast modes count more, for the steady rates beyond the noise.
HIGHER_EMPHASIS = 2.0
# A steady state needs the baths for ever, so their horizon is a truncation too. It grows by these factors: that of a
# hierarchy on every second level, so that one fit of its modes serves two, and that of sampled paths on every level.
MODES_HORIZON_GROWTH, SAMPLED_HORIZON_GROWTH = 4, 1.3
# The weight of a joint state is multiplied by this for each excited bath beyond those that can be driven at once.
# With less, those states would be the largest error, and with more they would be nearly all of the cost.
FURTHER_BATH = 0.04

# Memory, as measured.
BYTES_PER_ELEMENT = 500  # of a joint state, for the stages of a step or the directions of a solve
MOST_IN_HAND = 5  # joint states that are propagated together, as a series or at a few u
BYTES_PER_STATE = 4000  # for the bath matrices
BYTES_PER_PAIR, BYTES_PER_COMPLEX_PAIR = 130, 230  # of sampled paths, while they are fitted without and with a u
COMPLEX_BOND_SHARE = 0.75  # of the affordable bond dimension, at which the second takes the memory of the first


@dataclass(frozen=True, eq=False)
class Setup:
    point: Point
    functionals: dict[Channel, Functional]
    cut: spaces.Cut  # of the joint states, within the budget
    numerics: RunNumerics

    @property
    def counted(self) -> Channel:
        return counted_channel(self.functionals)

    @cached_property
    def dynamics(self) -> Dynamics:
        space = spaces.join([functional.anchored() for functional in self.functionals.values()], self.cut)
        return Dynamics(self.point.model, list(self.functionals), space, memory=self.point.numerics.max_memory)

    def used(self, shortest_step: float) -> RunNumerics:
        """The numerics of a run that solved the joint `dynamics`."""
        dt = shortest_step if math.isfinite(shortest_step) else math.nan
        return replace(self.numerics, dt=dt, states=self.dynamics.space.size)


def _bytes_per_state(point: Point, purpose: Purpose) -> int:
    in_hand = 1 if purpose.is_at_rest or purpose.is_mean_only else MOST_IN_HAND
    return BYTES_PER_STATE + in_hand * BYTES_PER_ELEMENT * point.model.dimension**2


def affordable_bond(point: Point) -> int:
    """The largest bond dimension within `max_bond` and `max_memory`."""
    memory = point.numerics.max_memory
    for bond in range(point.numerics.max_bond, 0, -1):
        if (
            max(
                BYTES_PER_PAIR * choice.paths_for(bond) ** 2,
                bond * (BYTES_PER_STATE + BYTES_PER_ELEMENT * point.model.dimension**2),
            )
            <= memory
        ):
            return bond
    raise BudgetError(f"nothing fits in numerics.max_memory = {memory / 1e6:.3g} MB: raise it")


def setup(point: Point, refinement: Refinement, purpose: Purpose, tick: Tick) -> Setup:
    channels = exchange_purpose.channels_for(point, purpose)
    guides = _guides(point, channels, purpose)
    baths = {
        channel: _compressed(*guides[channel], channel.environment, refinement, purpose, tick) for channel in channels
    }
    functionals, counted = [bath.functional for bath in baths.values()], baths[counted_channel(baths)]
    is_by_bond = refinement.max_bond == point.numerics.max_bond  # or else the memory has lowered it
    excess, limited_by = max(functional.excess for functional in functionals), Budget.MET
    if excess > 1:
        limited_by = Budget.MAX_BOND if is_by_bond else Budget.MAX_MEMORY
    each = choice.SPARSE_STATES_PER_BOND if all(c.exchanges for c in channels) else choice.STATES_PER_BOND
    by_bond = each * refinement.max_bond
    by_memory = int(point.numerics.max_memory / _bytes_per_state(point, purpose))
    cut = _cut(point, baths).within(functionals, min(by_bond, by_memory))
    if (deepest := cut.deepest) < spaces.FULL_DEPTH:
        excess = max(excess, choice.LEAST_EXCESS, min(bath.tolerance for bath in baths.values()) ** (deepest - 1))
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
    )
    return Setup(point, {channel: bath.functional for channel, bath in baths.items()}, cut, numerics)


def _cut(point: Point, baths: dict[Channel, Compressed]) -> spaces.Cut:
    if len(baths) == 1 or any(bath.functional.is_sampled for bath in baths.values()):
        return spaces.Cut()
    further = math.log(FURTHER_BATH) / math.log(min(bath.tolerance for bath in baths.values()))
    if any(free_part(channel.switch) for channel in baths):  # the switches may come to overlap
        return spaces.Cut()
    return spaces.Cut(at_once=driven_at_once(point, list(baths)), further=further)


def _guides(point: Point, channels: list[Channel], purpose: Purpose) -> dict[Channel, tuple[Point, Channel]]:
    """The point and the channel that set the scales of each compression: its own, unless the numerics are held."""
    own = {channel: (point, channel) for channel in channels}
    if not point.held:
        return own
    like = replace(point, model=replace(point.held.like, counted_name=point.model.counted_name))
    others = exchange_purpose.channels_for(like, purpose)
    if [channel.names for channel in channels] != [other.names for other in others]:
        return own
    return own | {
        channel: (like, other) for channel, other in zip(channels, others, strict=True) if other.environment.bandwidth()
    }


def _compressed(
    point: Point, channel: Channel, environment: Environment, refinement: Refinement, purpose: Purpose, tick: Tick
) -> Compressed:
    """The `environment`, compressed as the channel of this point would be."""
    name = channel.names[0]
    point = (
        point.counting(name, "particles" if channel.exchanges and name in purpose.unread else "heat")
        if purpose.is_joint
        else point
    )
    if channel.exchanges:
        asked = exchange_purpose.request_for(point, channel, purpose, refinement)
        return exchange.compressed(
            replace(asked, kernels=replace(asked.kernels, baths=environment.baths)), refinement, tick
        )
    request, level = request_for(point, channel, purpose), refinement.level
    lasting = request.paths.horizon * MODES_HORIZON_GROWTH ** (level // 2)
    request = replace(request, tilted=exchange_purpose.tilted_kernels(point, channel, purpose, refinement, 1 / lasting))
    is_sampled = purpose.must_be_dense or (not refinement.avoids_sampling and choice.wants_sampling(request, tick))
    if purpose.is_steady:
        paths = replace(request.paths, horizon=lasting)
        if purpose.orders > 2 and channel.is_counted and not (is_sampled or channel.environment.has_heavy_tail()):
            paths = replace(paths, emphasis=HIGHER_EMPHASIS)
        request = replace(request, paths=paths, horizon=request.horizon * SAMPLED_HORIZON_GROWTH**level)
    complex_fit = BYTES_PER_COMPLEX_PAIR * choice.paths_for(refinement.max_bond) ** 2
    if is_sampled and request.paths.field and complex_fit > point.numerics.max_memory:
        refinement = replace(refinement, max_bond=int(refinement.max_bond * COMPLEX_BOND_SHARE))
    request = replace(request, environment=environment, like=channel.environment)
    made = choice.compressed(request, is_sampled, refinement, tick)
    rings = is_sampled and not purpose.is_steady and ringing(channel.environment, purpose.horizon).strength
    if refinement.damped or rings or (is_sampled and purpose.is_steady):
        fastest_growth = 0.0 if purpose.is_steady else MOST_GROWTH / purpose.horizon
        made = replace(made, functional=replace(made.functional, fastest_growth=fastest_growth))
    return made
