"""What a result needs of the baths, and so which paths of the system their compression must be good for."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.influence import OFFSET, Channel, Environment, dephasing_rate
from hpcheat.engines.uniform.bath.choice import BathRequest
from hpcheat.engines.uniform.bath.modes import TypicalPaths
from hpcheat.engines.uniform.joint.reach import strongest
from hpcheat.model.bath import PAPER_BANDWIDTH, quadrature
from hpcheat.model.operators import gibbs_state
from hpcheat.model.point import Point
from hpcheat.model.system import Model
from hpcheat.model.tilt import Tilt

# These decide how fast the refinements converge, and not to what.
LARGEST_DENSE_SYSTEM = 3  # levels, up to which a constant generator is likely to be exponentiated
STEADY_MEMORIES = 100.0  # a steady state's first horizon, in correlation times; a shorter one biases the first levels
STEADY_TURN = 6.0  # the system's own time, for that purpose, is one over this many times its fastest frequency
HORIZON_STEP = 4  # horizons are rounded up to a power of this, so that the points of a sweep share their baths
MODES_STEADY_HORIZON = 30.0  # a steady state's modes cost little for a longer horizon, so they get this much more
MODES_HORIZON = 0.5  # otherwise they are damped over this share of it, which is about the length of the run
DEPHASING_SHARE = 0.7  # of a coherence's decay rate, below which the paths have no structure
FIELD_EMPHASIS = -0.5  # a built-in delay would spend most of its modes on the fast ones, so those count less
OFF = 0.01  # the share of its height below which a switch counts as off
MEAN_EMPHASIS = -2.0  # the mean follows from the state, which feels the far tail of J only through its sum
# The golden rule is made exact at so many transitions at most, and only at those that lie so many widths above zero.
MOST_TRANSITIONS, NARROW = 6, 30.0
FAR_TAIL = 0.05  # the share of its peak below which J gives a transition a rate that the first modes may miss
RESOLVED_TURNS = 4.0  # over the horizon, which is the slowest motion that a run can tell from rest


@dataclass(frozen=True)
class Purpose:
    """What a kind of result asks of the baths."""

    horizon: float  # the longest lag between two times that it correlates
    field: float = 0.0  # a counting field u ≥ 0 to build into the counted bath
    is_steady: bool = False
    is_at_rest: bool = False  # whether nothing is propagated, as for the steady rates without a drive
    orders: int = 0  # the highest cumulant, if they are wanted
    is_mean_only: bool = False  # whether only the mean is followed in time, since the variance is infinite
    may_be_dense: bool = False  # whether the generator would be exponentiated, if it is small
    must_be_dense: bool = False  # as for Trotter steps, which exponentiate the bath's matrices
    is_joint: bool = False  # whether every reservoir is counted, each with a field of its own
    unread: frozenset[str] = frozenset()  # the reservoirs among those whose heat is not asked
    tilt: Tilt | None = None  # real fields to build into the reservoirs


def steady_horizon(model: Model) -> float:
    """The horizon of a state that has been there for ever: far beyond the baths' memory and the system's own time."""
    memories = [contact.bath.correlation_time() for contact in model.active_contacts]
    rate = model.fastest_rate(model.period() or 0.0)
    memory = max(memories, default=1 / (rate or 1))
    slow = max(memory, 1 / rate / STEADY_TURN) if rate else memory
    return STEADY_MEMORIES * memory * HORIZON_STEP ** math.ceil(math.log(slow / memory, HORIZON_STEP) - 1e-9)


def driven_at_once(point: Point, channels: list[Channel]) -> int:
    """The most baths whose S can differ between the ket and the bra at the same time.

    That takes a bath which is switched on, and one of the two branches away from the commonest eigenvalue of its S.
    """
    model = point.model
    if any(channel.exchanges for channel in channels):
        return len(channels)
    times = model.telling_times(float(point.times.max(initial=0)) or model.period() or 0.0)
    is_on = np.array([abs(c.switch(times)) > OFF * c.switch.height() if c.switch else times >= 0 for c in channels])
    vectors = [c.vectors[:, c.index != np.bincount(c.index).argmax()] for c in channels]
    away = np.array([some @ some.conj().T for some in vectors])  # the projectors
    most = max(min(on.sum(), 2 * np.linalg.eigvalsh(away[on].sum(axis=0))[-1]) for on in np.unique(is_on.T, axis=0))
    return max(1, math.ceil(most - 1e-6))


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
        field=purpose.field * channel.is_counted,
    )
    frequencies = strongest(model, channel.operator, model.period() or span)
    furthest = float(abs(frequencies).max(initial=0))
    paths = replace(paths, furthest=coarsely(furthest)) if _is_far(furthest, environment) else paths
    if purpose.is_mean_only and environment.has_heavy_tail():
        knee = coarsely(max(cutoff, model.fastest_rate(span) + 1 / float(point.times[1])))
        paths = replace(paths, emphasis=MEAN_EMPHASIS, knee=knee, turns=knee * span)
    is_dense = purpose.may_be_dense and model.dimension <= LARGEST_DENSE_SYSTEM
    return BathRequest(environment, paths, purpose.horizon, is_dense, transitions=_sharp(model, frequencies, purpose))


def _is_far(frequency: float, environment: Environment) -> bool:
    """Whether it lies beyond the bandwidth, and out in the tail of J."""
    densities = [bath.density for bath in environment.baths if bath.bandwidth()]
    heights = (density(np.array(frequency)) / density(quadrature(density)[0]).max() for density in densities)
    return frequency > environment.bandwidth() and any(height < FAR_TAIL for height in heights)


def _sharp(model: Model, frequencies: Array, purpose: Purpose) -> tuple[float, ...]:
    """Those of the transitions that are narrow lines, unless a few modes could not meet them all."""
    frequencies = frequencies[frequencies > 0]
    if len(frequencies) > MOST_TRANSITIONS:
        return ()
    width = model.typical_rate() + (0 if purpose.is_steady else 1 / purpose.horizon)
    return tuple(frequencies[frequencies > NARROW * width].tolist())


def _emphasis(purpose: Purpose, tail: float) -> float:
    """The power of ω by which the fast modes count more, as they do in the cumulants.

    A power-law tail of J has ever faster ones, which only the variance after a sudden coupling needs.
    """
    if not purpose.orders:
        return FIELD_EMPHASIS if purpose.field else 0.0
    return 1.0 if math.isinf(tail) else 0.0 if purpose.is_steady else min(1.0, max(0.0, tail - 1))


def _typical_swing(model: Model, channel: Channel, centre: float) -> float:
    """How far S is from the middle of its range, in the initial state or at the hottest bath's temperature."""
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
