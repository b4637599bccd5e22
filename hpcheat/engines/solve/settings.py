"""How exactly the equations of one refinement are to be solved."""

from __future__ import annotations

import math
from dataclasses import dataclass

from hpcheat.engines.job import Tick
from hpcheat.engines.memory import Memory


@dataclass(frozen=True)
class SolverSettings:
    tolerance: float  # of one step or one linear solve, relative to the state
    memory: Memory
    tick: Tick
    longest_step: float = math.inf  # the user's `dt`, if there is one
    # The refinement of a steady state. One more step or harmonic may gain many digits, so a tighter tolerance alone
    # could leave several refinements with the same error, and a small current is the difference of large flows.
    level: int = 0
