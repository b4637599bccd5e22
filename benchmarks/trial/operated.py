"""The master equation between operations: over time, and in the limit cycle of operations that repeat."""

from __future__ import annotations

import math

import numpy as np
from scipy.linalg import expm

from trial.case import Array
from trial.machine import Count
from trial.master import Master


class Operated(Master):
    """The feedback must come within the period of its measurement, and there must be no drive."""

    def _maps(self, generator: Array, end: float) -> dict[int | None, Array]:
        """Return the map up to a time, for each outcome. The generator may be that of a series."""
        maps, now = {None: np.eye(len(generator))}, 0.0
        one = np.eye(len(generator) // len(self._even))
        for operation in (own for own in self.levels.machine.operations if own.keys["at"] < end):
            kraus = map(self.levels.floquet.mean, operation.kraus)
            kicks = [np.kron(one, self._on_even(np.kron(own, own.conj()))) for own in kraus]
            step, now = expm(generator * (operation.keys["at"] - now)), operation.keys["at"]
            maps = {outcome: step @ own for outcome, own in maps.items()}
            if "name" in operation.keys:
                maps = {outcome: kick @ maps[None] for outcome, kick in enumerate(kicks)}  # type: ignore[misc]
            else:
                maps |= {key: sum(kicks) @ own for key, own in maps.items() if operation.after in (None, key)}
        return {outcome: expm(generator * (end - now)) @ own for outcome, own in maps.items()}  # type: ignore[misc]

    def _followed(self, generator: Array, given: bool = False) -> Array:
        wanted = self.levels.machine.given if given else None
        start, states = np.pad(self._start, (0, len(generator) - len(self._start))), []
        for t in self.times[1:]:
            chosen = (own for outcome, own in self._maps(generator, t).items() if wanted in (None, outcome))
            states.append(sum((own @ start for own in chosen), 0 * start))
        return np.array(states)

    def probabilities(self) -> dict[int, float]:
        """Return that of each outcome of the measurement."""
        each = self._maps(self._plain, self.times[-1]).items()
        doubt = self.slip * self.relative_doubt
        return {key: (self._trace @ own @ self._start).real + doubt for key, own in each if key is not None}

    # The limit cycle

    @property
    def _period(self) -> float:
        return self.levels.machine.operations[0].keys["period"]

    def rates(self, count: Count, orders: int) -> Array:
        """The leading eigenvalue of the map of a period is expanded in the field, and then its logarithm."""
        unit = max(abs(first) * self.levels.supply + abs(second) for first, second in count.values()) or 1.0
        generators, size = self._orders(count, orders), len(self._even)
        series = np.sum([np.kron(np.eye(orders + 1, k=-n), own / unit**n) for n, own in enumerate(generators)], axis=0)
        terms = np.sum(list(self._maps(series, self._period).values()), axis=0)[:, :size].reshape(-1, size, size)
        matrix = np.r_[[self._trace], (np.eye(size) - terms[0])[1:]]
        if not np.linalg.cond(matrix) < 1e7:
            raise ArithmeticError("the limit cycle is not unique")
        inverse, values, logarithm = np.linalg.inv(matrix), [1.0], [0.0]
        states = [inverse[:, 0]]
        for n in range(1, orders + 1):
            source = np.sum([terms[k] @ states[n - k] for k in range(1, n + 1)], axis=0)
            values.append(self._trace @ source)
            states.append(inverse[:, 1:] @ (source - sum(values[k] * states[n - k] for k in range(1, n + 1)))[1:])
            logarithm.append(values[n] - sum(k * logarithm[k] * values[n - k] for k in range(1, n)) / n)
        scales = np.array([math.factorial(n) * unit**n / self._period for n in range(1, orders + 1)])
        slip = self._slip_rate(count, orders) + self.slip * self.levels.smallness * scales * self._flows(count, unit)
        return scales * np.real(logarithm[1:]) + slip

    def _flows(self, count: Count, unit: float) -> float:
        """Return the most that can be counted in a period, in both directions together."""
        return abs(self._trace @ self._on_even(self._sandwiches(count, abs))).max() * self._period / unit

    def theta(self, count: Count, s: float) -> tuple[float, float]:
        def at(field: float) -> float:
            tilted = self._plain + self._on_even(self._sandwiches(count, lambda q: np.expm1(field * q)))
            whole = np.sum(list(self._maps(tilted, self._period).values()), axis=0)
            return math.log(abs(np.linalg.eigvals(whole)).max()) / self._period

        step, slip = 1e-3 * abs(s), self._slip_rate(count, 1)[0]
        if not s or not np.isfinite(self._sandwiches(count, lambda q: np.expm1(2 * s * q))).all():
            return math.nan, math.nan
        slip += self.slip * self.relative_doubt * self.levels.width / abs(s)
        return at(s) + abs(s) * slip, (at(s + step) - at(s - step)) / (2 * step) + slip

    def mean(self, name: str) -> float:
        return math.nan

    def correlation(self, *operators: Array | None) -> Array:  # type: ignore[override]
        return np.full(len(self.times) - 1, math.nan)

    def waiting(self, count: Count) -> Array:
        return self.correlation()
