"""When an iterated solve may end, so that its error shows in the bars.

One step may gain many digits. A tighter tolerance alone would then leave several refinements with the same error, and
a small current is the difference of large flows. So beyond the tolerance of the coarsest refinement, a step counts for
one refinement at most, and each refinement takes a step more than the last.
"""

from __future__ import annotations

from hpcheat.engines.refinement import TOLERANCE_RATIO
from hpcheat.engines.solve.settings import SolverSettings

ROUNDING = 1e-15  # of a residual, as a share of the first


class Goal:
    """It follows the residual, whose length is `first` to begin with. Without a `solver`, the tolerance decides."""

    def __init__(self, first: float, tolerance: float, solver: SolverSettings | None):
        self.allowed, self._rounding = tolerance * first, ROUNDING * first
        self._coarsest = first * solver.tolerance / TOLERANCE_RATIO**solver.level if solver and solver.level else 0.0
        self.missing = self._credited = first

    def step_to(self, missing: float) -> None:
        self.missing, self._credited = missing, max(missing, min(self._coarsest, TOLERANCE_RATIO * self._credited))

    @property
    def wants_a_step(self) -> bool:
        return self._credited > self.allowed and self.missing > min(self.allowed, self._rounding)
