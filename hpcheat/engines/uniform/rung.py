"""The numerics of one run. Each rung of the ladder is finer than the last in every setting at once."""

from __future__ import annotations

import math
from dataclasses import dataclass

from hpcheat.engines.influence import Environment, channels
from hpcheat.model.point import Point

FIRST_TOLERANCE = 3e-5
TOLERANCE_RATIO = 10**-0.6  # cuts the truncation error by 3 to 4, for about twice the work
STEP_RATIO = 0.72  # cuts what Richardson extrapolation leaves of the Trotter error by as much


@dataclass(frozen=True)
class Rung:
    level: int
    max_bond: int
    # What the user fixed:
    dt: float | None = None
    memory_time: float | None = None
    precision: float | None = None
    attempt: int = 0  # another one draws other paths
    damped: bool = False  # whether to look for modes that grow, and damp them

    @property
    def name(self) -> str:
        fixed = "fixed" if self.dt or self.memory_time or self.precision else "free"
        return f"{fixed} level {self.level} attempt {self.attempt} bond {self.max_bond} damped {self.damped}"


@dataclass(frozen=True)
class Used:
    """What a rung came to."""

    dt: float  # NaN without a time step
    precision: float
    horizon: float
    bond: float
    excess: float  # how far the budget left the truncation above its tolerance; at most 1 if it did not


def coupling_strength(environment: Environment) -> float:
    """α for the paper's model, and its like for any other."""
    return sum(bath.coupling_strength() for bath in environment.baths) * environment.spread() ** 2


def tolerance(environment: Environment, rung: Rung) -> float:
    """The largest singular value belongs to no bath at all, and the rest shrink with the coupling."""
    if rung.precision is not None:
        return 10 ** (-rung.precision / 10)
    return FIRST_TOLERANCE * TOLERANCE_RATIO**rung.level * min(1, 3 * coupling_strength(environment) or 1)


def level_stride(point: Point) -> int:
    """A power-law tail gains a mode only every few levels. Rungs closer than that would agree on a biased value."""
    return 1 + int(any(math.isfinite(contact.bath.first_divergent_order()) for contact in point.model.contacts))


def time_step(point: Point, end: float, rung: Rung) -> float:
    """The Trotter step, against the fastest of the system, the baths' modes and their noise."""
    if rung.dt:
        return rung.dt
    environments = [channel.environment for channel in channels(point.model)]
    rates = [rate for e in environments for rate in (e.bandwidth() / 8, e.noise_amplitude())]
    return STEP_RATIO**rung.level / max(1.5 * point.model.fastest_rate(end), *rates, 4 / end)


def delayed_step(point: Point, end: float) -> float:
    """The longest step, and so the largest u, of a stencil that is computed through a buffer."""
    return 0.7 * time_step(point, end, Rung(0, 0))
