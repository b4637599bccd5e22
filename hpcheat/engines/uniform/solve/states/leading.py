"""The leading eigenvalue θ of a generator with a real counting field, and its first two derivatives.

The eigenvalue of the largest real part is real, so it is the nearest to any shift σ above it. Inverse iteration at that
shift finds it, and σ is lowered towards θ wherever that is slow. A shift below θ could settle on another eigenvalue,
so σ starts above them all, unless a coarser run has given a guess that holds. With A = σ − L, one step is

    X → X + c − δ t,        θ → θ + δ,        c = A⁻¹ (L − θ) X,        t = A⁻¹ X,        δ = Tr c / Tr t.

Each solve is for a correction, and so may be rough. The derivatives obey a linear equation, which the same steps solve.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.job import Tick
from hpcheat.engines.uniform.joint.counting import Counting
from hpcheat.engines.uniform.joint.dynamics import Dynamics
from hpcheat.engines.uniform.journal import Journal
from hpcheat.engines.uniform.solve.propagators.evolution import Evolution
from hpcheat.engines.uniform.solve.settings import SolverSettings
from hpcheat.engines.uniform.solve.states.choice import choose_problems
from hpcheat.engines.uniform.solve.states.problems import CONSTANT_RESOLUTION, Unsuited

ROUGH = 0.01  # the tolerance of each solve; a step gains no more than that
# The shift starts this share of θ's scale above a guess, and must end within the second share. Any mode that is slower
# than that is then seen to move.
ABOVE, NEAR = 0.03, 0.2
SLOW = 0.15  # a step that is more than this share of the last calls for a lower shift
LOWERING = 4.0  # of the shift's distance from θ. With more it could pass θ, and settle on the next eigenvalue
# The state moves at about the size of its step times the shift's distance. The shift stays so many times that above θ,
# since a mode that grows faster may still have only a small share.
CAUTION = 30.0
STALE = 0.02  # the change of X after which t is solved for again
MOST_STEPS = 120
DIVERGED = 30.0  # a step of so many times the state shows that the leading eigenvalue is not real, as in a poor fit
CURVATURE_TOLERANCE = 0.03  # since that only sets a scale, or the length of a step


class Guess(NamedTuple):
    rate: float
    scale: float  # about its size, also where it passes through zero


class Leading:
    """`rate` is NaN if it was not found."""

    def __init__(self, dynamics: Dynamics, solver: SolverSettings, tick: Tick, guess: Guess | None, mesh: Array | None):
        self.dynamics, self.solver, self.tick, self._mesh, self._unsuited = dynamics, solver, tick, mesh, 0
        self._scale = max(guess.scale if guess else 0.0, CONSTANT_RESOLUTION * dynamics.fastest_rate())
        self._guess, self._x = guess, np.empty(0)

    @property
    def state(self) -> Array:
        """The system's part of the eigenvector, as a mean over any period."""
        return self.dynamics.unrotated(np.tensordot(self.problem.shares, self.dynamics.reduced(self._x), 1))

    def series(self, counting: Callable[[Dynamics], Counting]) -> Array:
        """θ, θ′ and a rough θ″, in the direction of what is counted."""
        while True:
            try:
                if not (self._from_the_guess() or self._from_above()):
                    return np.full(3, np.nan)
                return self._with_derivatives(counting(self.problem.dynamics))
            except Unsuited:
                self._unsuited += 1

    def _from_the_guess(self) -> bool:
        """Whether θ was found close to the guess. An eigenvalue far from it need not be the leading one."""
        if not self._guess:
            return False
        is_found = self._converge(self._guess.rate + ABOVE * self._scale, self._guess.rate)
        self._guess = self._guess if is_found else None
        return is_found

    def _from_above(self) -> bool:
        dynamics, period, self._x = self.dynamics, self.dynamics.model.period(), np.empty(0)
        if not period:
            return self._converge(dynamics.spectral_radius(dynamics.values(0.0)) or self._scale)
        # The growth in the second period is θ, but for an error that is far below one over the period.
        evolution, before = Evolution(dynamics, None, 2 * period, self.solver, self.tick), dynamics.values(0.0)
        moments = evolution.through({}, dynamics.mixed, before, period * np.array([1.0, 2.0]))
        first, second = (abs(dynamics.trace(moment.state)[0]) for moment in moments)
        return self._converge(float(np.log(second / first) + 1) / period)

    def _take_shift(self, shift: float) -> None:
        self._shift, shifted = shift, replace(self.dynamics, shift=shift)
        problems = choose_problems(shifted, self.solver, Journal(self.tick), self._mesh)
        self.problem = next(islice(problems, self._unsuited, None))
        self._restart()

    def _restart(self) -> None:
        if self._x.shape != self.problem.source.shape:
            x = self.problem.solve(self.problem.source, ROUGH)
            self._x = x / self._trace(x)
        self._t = np.empty(0)
        self._value = self._trace(self.problem.applied(self._x))

    def _converge(self, shift: float, expected: float | None = None) -> bool:
        """Iterate from this shift, and give up if θ turns out to be far from what is `expected`."""
        if not math.isfinite(shift):
            return False
        self._take_shift(shift)
        last = math.inf
        for _ in range(MOST_STEPS):
            if not self._t.size:
                self._t = self.problem.solve(self._x, ROUGH)
            change, gained = self._correction(self.problem.applied(self._x) - self._value * self._x)
            self._x, self._value, size = self._x + change, self._value + gained, self._size(change)
            rate = self._shift + float(self.problem.rates(np.array([self._value]))[0])
            if not math.isfinite(rate) or not size < DIVERGED * self._size(self._x - change):
                return False
            distance, self._t = abs(self._shift - rate), self._t if size < STALE else np.empty(0)
            is_near, is_slow = distance <= NEAR * max(abs(rate), self._scale), size > SLOW * last
            if expected is not None and math.isfinite(last) and abs(rate - expected) > NEAR * self._scale:
                return False
            if is_near and size * (1 if is_slow or math.isinf(last) else SLOW) <= self.solver.tolerance:
                if not self.problem.refine_for(self._x):
                    return True
                self._restart()
                size = math.inf
            elif math.isfinite(last) and (is_slow or not is_near):
                safe = max(ABOVE * max(abs(rate), self._scale), CAUTION * size * distance)
                self._take_shift(rate + min(distance / LOWERING, safe))
                size = math.inf
            last = size
        return False

    def _with_derivatives(self, counting: Counting) -> Array:
        series, values = self._x[:, None], [self._value]
        for tolerance in (self.solver.tolerance, CURVATURE_TOLERANCE):
            source = self.problem.tilted(counting, series) - (values[1] * series[:, 1] if values[1:] else 0)
            x, value = self._derivative(source, tolerance)
            series, values = np.concatenate([series, x[:, None]], axis=1), [*values, value]
        rates = self.problem.rates(np.array(values))
        return np.r_[self._shift + rates[0], counting.cumulants(rates)]

    def _derivative(self, source: Array, tolerance: float) -> tuple[Array, float]:
        """The x of trace zero and the number λ′ with (λ − K) x + λ′ X = source."""
        x, value, residual = 0 * source, 0.0, source
        for _ in range(MOST_STEPS):
            change, gained = self._correction(residual)
            x, value = x + change, value + gained
            if not self._size(change) * SLOW > tolerance * self._size(x):
                return x, value
            residual = source + self.problem.applied(x) - self._value * x - value * self._x
        return x, math.nan

    def _correction(self, residual: Array) -> tuple[Array, float]:
        solved = self.problem.solve(residual, ROUGH) if residual.any() else residual
        gained = self._trace(solved) / self._trace(self._t)
        return solved - gained * self._t, gained

    def _trace(self, x: Array) -> float:
        return self.problem.shares @ self.dynamics.trace(x).real

    def _size(self, x: Array) -> float:
        return float(abs(self.dynamics.importance * x).max())
