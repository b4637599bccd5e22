"""What a result needs of the baths, and so which paths of the system their compression must be good for."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.influence import OFFSET, Channel, Environment, dephasing_rate
from hpcheat.engines.method import Purpose
from hpcheat.engines.uniform.bath.modes import TypicalPaths
from hpcheat.engines.uniform.pace.sizes import BathRequest
from hpcheat.model.bath import PAPER_BANDWIDTH, quadrature
from hpcheat.model.operators import gibbs_state
from hpcheat.model.point import Point
from hpcheat.model.reach import strongest
from hpcheat.model.system import Model

LARGEST_DENSE_SYSTEM = 3  # levels, up to which a constant generator is likely to be exponentiated
MODES_STEADY_HORIZON = 30.0  # a steady state's modes cost little for a longer horizon, so they get this much more
MODES_HORIZON = 0.5  # otherwise they are damped over this share of it, which is about the length of the run
DEPHASING_SHARE = 0.7  # of a coherence's decay rate, below which the paths have no structure
FIELD_EMPHASIS = -0.5  # a built-in delay would spend most of its modes on the fast ones, so those count less
# The power of ω by which the counted bath's fast modes count more, for the steady rates beyond the noise.
HIGHER_EMPHASIS = 2.0
# A steady state needs the baths for ever, so their horizon is a truncation too. It grows by these factors: that of a
# hierarchy on every second level, so that one fit of its modes serves two, and that of sampled paths on every level.
MODES_HORIZON_GROWTH, SAMPLED_HORIZON_GROWTH = 4, 1.3
MEAN_EMPHASIS = -2.0  # the mean follows from the state, which feels the far tail of J only through its sum
# The golden rule is made exact at so many transitions at most, and only at those that lie so many widths above zero.
MOST_TRANSITIONS, NARROW = 6, 30.0
FAR_TAIL = 0.05  # the share of its peak below which J gives a transition a rate that the first modes may miss
RESOLVED_TURNS = 4.0  # over the horizon, which is the slowest motion that a run can tell from rest
# A bath that is far slower than the run has so few modes that every refinement takes them all, and these may grow a
# little. Damping them would be an error in common, so a mode is left alone up to this exponent over the horizon.
HARMLESS_GROWTH = 0.03


def is_lone_bath(point: Point) -> bool:
    """Whether the heat is counted of a bath that is the only loss, has one coupling, and is never switched."""
    model = point.model
    return point.counts_by_a_delay and not (point.counts_work or model.counted.switch or model.counted_copies[1:])


def request_for(point: Point, channel: Channel, purpose: Purpose) -> BathRequest:
    model, environment = point.model, channel.environment
    centre = (min(environment.values) + max(environment.values)) / 2
    swing = _typical_swing(model, channel, centre)
    cutoff = environment.bandwidth() / PAPER_BANDWIDTH
    span = float(point.times.max(initial=0))
    gap = model.smallest_gap(model.period() or span)
    dephasing = dephasing_rate(environment, coarsely(2 * swing), purpose.horizon)
    paths = TypicalPaths(
        horizon=purpose.horizon * (MODES_STEADY_HORIZON if purpose.is_steady else MODES_HORIZON),
        slowest=coarsely(min(max(gap, DEPHASING_SHARE * dephasing), cutoff) or cutoff or 1),
        difference=coarsely(2 * swing or abs(centre)),
        total=coarsely(2 * (swing + min(abs(centre), OFFSET * swing or math.inf))),
        emphasis=_emphasis(purpose, min(bath.density.tail() for bath in environment.baths)),
        knee=cutoff if purpose.orders else coarsely(model.fastest_rate(span) + RESOLVED_TURNS / purpose.horizon),
        field=purpose.field if channel.is_counted else 0.0,
    )
    if not (purpose.is_steady or model.in_equilibrium):
        paths = replace(paths, harmless_growth=HARMLESS_GROWTH / purpose.horizon)
    frequencies = strongest(model, channel.operator, model.period() or span)
    furthest = float(abs(frequencies).max(initial=0))
    paths = replace(paths, furthest=coarsely(furthest)) if _is_far(furthest, environment) else paths
    if any(math.isfinite(bath.density.tail()) for bath in environment.baths):
        paths = replace(paths, tail_reach=paths.furthest)
    if purpose.is_mean_only and environment.has_heavy_tail():
        knee = coarsely(max(cutoff, model.fastest_rate(span) + 1 / float(point.times[1])))
        paths = replace(paths, emphasis=MEAN_EMPHASIS, knee=knee, turns=knee * span)
    is_dense = (
        purpose.may_delay and is_lone_bath(point) and not model.shapes and model.dimension <= LARGEST_DENSE_SYSTEM
    )
    handicap = model.dimension / 2 if purpose.is_steady and not purpose.is_local else 1.0  # whose factors fill in
    sharp = _sharp(model, frequencies, purpose)
    return BathRequest(environment, paths, purpose.horizon, is_dense, transitions=sharp, sampling_handicap=handicap)


def lasting_horizon(request: BathRequest, level: int) -> float:
    return request.paths.horizon * MODES_HORIZON_GROWTH ** (level // 2)


def for_ever(request: BathRequest, level: int, has_higher_rates: bool) -> BathRequest:
    """Give the request the horizons that a steady state has on this level."""
    paths = replace(request.paths, horizon=lasting_horizon(request, level))
    if has_higher_rates and not request.environment.has_heavy_tail():
        paths = replace(paths, emphasis=HIGHER_EMPHASIS)
    return replace(request, paths=paths, horizon=request.horizon * SAMPLED_HORIZON_GROWTH**level)


def _is_far(frequency: float, environment: Environment) -> bool:
    """Whether it lies beyond the bandwidth, and out in the tail of J."""
    densities = [bath.density for bath in environment.baths if bath.bandwidth()]
    heights = (density(np.array(frequency)) / density(quadrature(density)[0]).max() for density in densities)
    return frequency > environment.bandwidth() and any(height < FAR_TAIL for height in heights)


def _sharp(model: Model, frequencies: Array, purpose: Purpose) -> tuple[float, ...]:
    """Return the transitions that are narrow lines, unless a few modes could not meet them all."""
    frequencies = frequencies[frequencies > 0]
    if len(frequencies) > MOST_TRANSITIONS:
        return ()
    width = model.typical_rate() + (0 if purpose.is_steady else 1 / purpose.horizon)
    return tuple(frequencies[frequencies > NARROW * width].tolist())


def _emphasis(purpose: Purpose, tail: float) -> float:
    """Return the power of ω by which the fast modes count more, as they do in the cumulants.

    A power-law tail of J has ever faster ones, which only the variance after a sudden coupling needs.
    """
    if not purpose.orders:
        return FIELD_EMPHASIS if purpose.field else 0.0
    return 1.0 if math.isinf(tail) else 0.0 if purpose.is_steady else min(1.0, max(0.0, tail - 1))


def _typical_swing(model: Model, channel: Channel, centre: float) -> float:
    """Return how far S is from the middle of its range, in the initial state or at the highest temperature."""
    values = channel.environment.values
    if len(values) <= 2:
        return max(values) - centre
    hottest = model.highest_temperature
    offset = channel.operator - centre * np.eye(model.dimension)
    states = (model.initial_state, gibbs_state(model.hamiltonian, hottest))
    spread = max(np.trace(state @ offset @ offset).real for state in states)
    return max(math.sqrt(spread), float(np.diff(values).min()) / 2)


def coarsely(size: float) -> float:
    """Round to six digits, so that the same operator in another basis gives the same fit."""
    return float(f"{size:.6g}")
