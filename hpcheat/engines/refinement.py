"""The numerics of one run. Each refinement is finer than the last in every setting at once."""

from __future__ import annotations

import math
from dataclasses import dataclass

from hpcheat.model.record import Budget

# Between the tolerances of two levels. It cuts the truncation error by 3 to 4, for about twice the work. Closer levels
# would agree by chance more often, and levels further apart would overshoot the accuracy.
TOLERANCE_RATIO = 10**-0.6
LEAST_EXCESS = 1.001  # marks a truncation as cut short, however slightly


@dataclass(frozen=True)
class Refinement:
    """What a run is asked to use."""

    level: int  # from 0 for the coarsest
    max_bond: int
    # What the user has fixed, in place of the level's own settings:
    dt: float | None = None
    memory_time: float | None = None
    precision: float | None = None
    attempt: int = 0  # another one draws other random paths
    damped: bool = False  # whether to look for modes that grow, and to damp them
    avoids_sampling: bool = False  # whether to take hierarchies even where sampled functionals would be smaller

    @property
    def name(self) -> str:
        """The key under which a checkpoint keeps the run."""
        fixed = "fixed" if self.dt or self.memory_time or self.precision else "free"
        flags = (" damped" if self.damped else "") + (" unsampled" if self.avoids_sampling else "")
        return f"{fixed} level {self.level} attempt {self.attempt} bond {self.max_bond}{flags}"

    def tolerance(self, first: float, pace: float = 1.0) -> float:
        """Return a tolerance that is `first` at level 0, and takes `pace` usual steps on each level."""
        if self.precision is not None:
            return 10 ** (-self.precision / 10)
        return first * TOLERANCE_RATIO ** (pace * self.level)

    def steps(self, first: float) -> float:
        """Return the level, or that at which a tolerance that starts as `first` has the precision of the user."""
        return math.log(self.tolerance(first) / first, TOLERANCE_RATIO)


@dataclass(frozen=True)
class RunNumerics:
    """What a run came to use, and what it found out about itself. A checkpoint stores the fields in this order."""

    dt: float  # the shortest time step; NaN if it took none
    precision: float
    horizon: float  # the longest lag for which the baths were fitted
    bond: float
    states: float  # of all baths together
    excess: float  # the factor by which the budget left the truncation above its tolerance; at most 1 if it did not
    limited_by: int = Budget.MET
    is_sampled: bool = False  # whether any bath is a sampled functional
    slowest_rate: float = math.nan  # of a steady state's relaxation
    amplification: float = 0.0  # of the baths' errors in a Gibbs state, times their share of those at level 0
    unlisted: float = 0.0  # the share of a spectrum's weight in lines beyond the highest harmonic
    sum_rule_error: float = 0.0  # relative to the correlation's largest value
    rough_rate: float = math.nan  # `slowest_rate` to second order in the coupling, once that rate has settled
    lacks_levels: bool = False  # whether a whole oscillator has taken all the levels that it may
    settled_rate: float = math.nan  # `slowest_rate` when it first settled, which was among disturbances of any symmetry
    unseen_noise: float = 0.0  # an estimate of the error in a heat's noise that this run may share with the last few
