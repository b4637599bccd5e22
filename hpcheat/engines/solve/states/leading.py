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
from itertools import islice
from typing import NamedTuple

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.algebra.counting import Counting
from hpcheat.engines.algebra.series import Order, Orders, Series
from hpcheat.engines.backends.base import Backend
from hpcheat.engines.journal import Journal
from hpcheat.engines.solve.motion import Motion
from hpcheat.engines.solve.runner import Runner
from hpcheat.engines.solve.settings import SolverSettings
from hpcheat.engines.solve.states.choice import choose_problems
from hpcheat.engines.solve.states.problems import CONSTANT_RESOLUTION, Unsuited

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
# At strong coupling a refinement changes θ by far more than the tolerance. So the steps may end at so many tolerances,
# once the last of them has moved θ, or θ′, by less than its distance from the guess. What is left is far smaller.
SLACK = 1000.0
DIVERGED = 30.0  # a step of so many times the state shows that the leading eigenvalue is not real, as in a poor fit
CURVATURE_TOLERANCE = 0.03  # since that only sets a scale, or the length of a step

IsSmall = Callable[[float, float], bool]  # is given a derivative of the eigenvalue, and its last change


class Guess(NamedTuple):
    rate: float
    scale: float  # about its size, also where it passes through zero
    slope: float = math.nan


class Leading:
    def __init__(self, backend: Backend, solver: SolverSettings, guess: Guess | None, mesh: Array | None):
        self.backend, self.solver, self._mesh, self._unsuited = backend, solver, mesh, 0
        self._scale = max(guess.scale if guess else 0.0, CONSTANT_RESOLUTION * backend.fastest_rate)
        self._guess, self._x = guess, np.empty(0)

    @property
    def state(self) -> Array:
        """The system's part of the eigenvector, as a mean over any period."""
        return np.tensordot(self.problem.shares, self.backend.reduced(self._x), 1)

    def series(self, counting: Counting) -> Array:
        """Return θ, θ′ and a rough θ″, in the direction of what is counted. They are NaN if θ was not found."""
        while True:
            try:
                if not (self._from_the_guess() or self._from_above()):
                    return np.full(3, np.nan)
                return self._with_derivatives(counting)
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
        backend, period, self._x = self.backend, self.backend.model.period(), np.empty(0)
        values = backend.equation.values(0.0)
        if not period:
            return self._converge(backend.spectral_radius(values) or self._scale)
        # The growth in the second period is θ, but for an error that is far below one over the period.
        motion = Motion(backend)
        moments = Runner(motion, 2 * period, self.solver).through(
            period * np.array([1, 2]), motion.packed(backend.mixed), values
        )
        first, second = (abs(backend.trace(motion.members(moment.state))[0]) for moment in moments)
        return self._converge(float(np.log(second / first) + 1) / period)

    def _take_shift(self, shift: float) -> None:
        self._shift = shift
        problems = choose_problems(self.backend, self.solver, Journal(self.solver.tick), self._mesh, shift)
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
        last = before = math.inf
        for _ in range(MOST_STEPS):
            if not self._t.size:
                self._t = self.problem.solve(self._x, ROUGH)
            change, gained = self._correction(self.problem.applied(self._x) - self._value * self._x)
            self._x, self._value, size = self._x + change, self._value + gained, self._size(change)
            rate = self._shift + float(self._growth([self._value])[0,])
            if not math.isfinite(rate) or not size < DIVERGED * self._size(self._x - change):
                return False
            distance, self._t = abs(self._shift - rate), self._t if size < STALE else np.empty(0)
            is_near, is_slow = distance <= NEAR * max(abs(rate), self._scale), size > SLOW * last
            if expected is not None and math.isfinite(last) and abs(rate - expected) > NEAR * self._scale:
                return False
            is_quick = math.isfinite(last) and not is_slow
            is_small = is_quick and expected is not None and abs(rate - before) < abs(rate - expected)
            if is_near and size * (SLOW if is_quick else 1) <= self.solver.tolerance * (SLACK if is_small else 1):
                if not self.problem.refine_for(self._x):
                    return True
                self._restart()
                size = math.inf
            elif math.isfinite(last) and (is_slow or not is_near):
                safe = max(ABOVE * max(abs(rate), self._scale), CAUTION * size * distance)
                self._take_shift(rate + min(distance / LOWERING, safe))
                size = math.inf
            last, before = size, rate
        return False

    def _growth(self, eigenvalue: list[float]) -> Series:
        """Return the series of θ − σ, from the first few orders of the eigenvalue of K."""
        at_nodes: dict[Order, Array] = {
            (n,): np.full(len(self.problem.shares), value) for n, value in enumerate(eigenvalue)
        }
        return self.problem.growth(Series(Orders.up_to(len(eigenvalue) - 1), at_nodes))

    def _with_derivatives(self, counting: Counting) -> Array:
        members: dict[Order, Array] = {(0,): self._x}
        eigenvalue, expected = [self._value], self._guess.slope if self._guess else math.nan

        def is_small(value: float, gained: float) -> bool:
            slope, change = (self._derivatives(counting, [self._value, own])[0] for own in (value, gained))
            return bool(abs(change) < abs(slope - expected))

        for degree, tolerance in enumerate((self.solver.tolerance, CURVATURE_TOLERANCE), 1):
            (pushed,) = self.problem.pushed(counting, degree, members)
            known = sum(eigenvalue[k] * members[degree - k,] for k in range(1, degree))
            members[degree,], value = self._derivative(pushed - known, tolerance, is_small if degree == 1 else None)
            eigenvalue.append(value)
        return np.array([self._shift + self._growth(eigenvalue)[0,], *self._derivatives(counting, eigenvalue)])

    def _derivatives(self, counting: Counting, eigenvalue: list[float]) -> list[Array]:
        padded = [*eigenvalue, 0.0][: 1 + counting.orders.degree]
        return list(counting.cumulants(self._growth(padded)).values())

    def _derivative(self, source: Array, tolerance: float, is_small: IsSmall | None) -> tuple[Array, float]:
        """Find the x of trace zero and the number λ′ with (λ − K) x + λ′ X = source."""
        x, value, residual = 0 * source, 0.0, source
        for step in range(MOST_STEPS):
            change, gained = self._correction(residual)
            x, value = x + change, value + gained
            slack = SLACK if step and is_small and is_small(value, gained) else 1.0
            if not self._size(change) * SLOW > slack * tolerance * self._size(x):
                return x, value
            residual = source + self.problem.applied(x) - self._value * x - value * self._x
        return x, math.nan

    def _correction(self, residual: Array) -> tuple[Array, float]:
        solved = self.problem.solve(residual, ROUGH) if residual.any() else residual
        gained = self._trace(solved) / self._trace(self._t)
        return solved - gained * self._t, gained

    def _trace(self, x: Array) -> float:
        return float(self.problem.shares @ self.backend.trace(x))

    def _size(self, x: Array) -> float:
        return float(abs(self.backend.importance * x).max())
