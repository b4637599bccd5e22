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
    level: int = 0  # of the refinement, with which the solves take further steps and a limit cycle further harmonics
