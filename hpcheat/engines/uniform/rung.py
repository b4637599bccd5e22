"""The numerics of one run. Each rung of the ladder is finer than the last in every setting at once."""

from __future__ import annotations

import math
from dataclasses import dataclass

from hpcheat.model.record import Budget

TOLERANCE_RATIO = 10**-0.6  # cuts the truncation error by 3 to 4, for about twice the work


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
    avoids_sampling: bool = False

    @property
    def name(self) -> str:
        fixed = "fixed" if self.dt or self.memory_time or self.precision else "free"
        flags = " damped" * self.damped + " unsampled" * self.avoids_sampling
        return f"{fixed} level {self.level} attempt {self.attempt} bond {self.max_bond}{flags}"

    def tolerance(self, first: float) -> float:
        """Of a truncation whose tolerance is `first` at level 0."""
        return first * TOLERANCE_RATIO**self.level if self.precision is None else 10 ** (-self.precision / 10)


@dataclass(frozen=True)
class Used:
    """What a rung came to."""

    dt: float  # the shortest step; NaN without any
    precision: float
    horizon: float
    bond: float
    states: float  # of all baths together
    excess: float  # how far the budget left the truncation above its tolerance; at most 1 if it did not
    limited_by: int = Budget.MET
    is_sampled: bool = False  # whether any functional is
    slowest_rate: float = math.nan  # of a steady state
    amplification: float = 0.0  # of the baths' errors in a Gibbs state, times their share of those on the first rung
    unlisted: float = 0.0  # the share of a spectrum's weight in lines beyond the highest harmonic
    sum_rule_error: float = 0.0  # relative to the correlation's largest value
