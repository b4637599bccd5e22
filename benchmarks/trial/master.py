"""Any model at weak coupling, by a master equation with counting fields.

It has Lindblad's form without a secular approximation (Kiršanskas, Franckié and Wacker, Phys. Rev. B 97, 035432): each
element of a coupling operator is weighted by the root of its own rate. It has the Lamb shift, and under a periodic
drive it is written in the Floquet states. Its doubt comes from `variants`, each of which is wrong in one of the ways in
which the next order in the coupling could be.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import expm

from trial import golden_rule
from trial.case import Array
from trial.floquet import Floquet
from trial.machine import Count, Jump, Machine, Reservoir, quantum

FAINT = 1e-16  # a harmonic whose squared elements are below this share of the largest is dropped
ROUNDING = 1e-9  # of the flows in both directions, which is all the doubt that dissipators leave
NEXT_ORDER = 2.0  # its size, in units of the width of the levels over the distance in which a rate changes


class Process(NamedTuple):
    """A reservoir takes (+1) or gives (−1) a quantum, or else a Lindblad term acts."""

    reservoir: Reservoir | None
    side: int
    elements: Array  # (harmonic, new level, old level)
    energies: Array  # of the quantum for each element
    is_odd: bool
    jump: Jump | None = None


def _rate(process: Process, energies: Array) -> Array:
    """At ω = 0 a plain bath has half its rate in each of its two processes."""
    if not (own := process.reservoir):
        return np.ones(energies.shape)
    if own.kind != "bath":
        return golden_rule.rates(own, energies)[process.side < 0]
    least = 1e-9 * min(distance for _, distance in golden_rule.features(own))
    taken, given = golden_rule.rates(own, np.maximum(abs(energies), least))
    return np.where(energies > 0, taken, given)


def _size(quanta: Array, power: int) -> Array:
    return abs(quanta) ** power


class Levels:
    """What all variants share."""

    def __init__(self, machine: Machine, has_lamb_shift: bool = True, is_dressed: bool = False):
        """Redfield's equation with its shifts is `dressed`: at the first order it fills levels that no rate reaches."""
        self.is_dressed = is_dressed
        self.machine, self.floquet, self.processes = machine, Floquet(machine), list[Process]()
        for own in machine.with_modes:
            for operator in own.operators:
                self._add(own, 1, operator.matrix)
                if own.kind != "bath":
                    self._add(own, -1, operator.dag.matrix)
        for jump in (jump for jump in machine.all_jumps if jump.rate):
            self._add(None, 1, math.sqrt(jump.rate) * jump.operator.matrix, jump)
        potentials = [own.potential for own in machine.reservoirs]
        self.supply = max(own.temperature for own in machine.reservoirs) + 2 * max(map(abs, potentials))
        listed = [feature for own in machine.with_modes for feature in golden_rule.features(own)]
        self.furthest: float = 1e4 * max(
            [*(abs(x) + y for x, y in listed), *(float(abs(p.energies).max()) for p in self.processes)]
        )
        shift = sum(map(self._shift, self.processes), np.zeros((len(machine.parity),) * 2))
        self.lamb_shift = shift * has_lamb_shift
        decay = sum((_rate(p, p.energies) * abs(p.elements) ** 2).sum(axis=(0, 1)) for p in self.processes)
        self.width = float(np.max(decay) + np.ptp(np.linalg.eigvalsh(shift)))
        shares = [self._next_order(process) for process in self.processes]
        self.smallness = NEXT_ORDER * max(ROUNDING, *shares, self.width * machine.period / self.floquet.gap)

    def _add(self, reservoir: Reservoir | None, side: int, matrix: Array, jump: Jump | None = None) -> None:
        owner = jump.dissipator if jump else reservoir
        elements, released = self.floquet.harmonics(matrix, owner.keys.get("switch") if owner else None)
        sizes = (abs(elements) ** 2).sum(axis=(1, 2))
        kept, is_odd = sizes >= FAINT * sizes.max(), self.machine.is_odd(matrix)
        self.processes.append(Process(reservoir, side, elements[kept], side * released[kept], is_odd, jump))

    def _shift(self, process: Process) -> Array:
        if not (own := process.reservoir):
            return np.zeros(process.elements.shape[1:])
        matters, shifts = abs(process.elements) > 1e-5 * abs(process.elements).max(), np.zeros(process.energies.shape)
        for side in (1, -1) if own.kind == "bath" else (process.side,):
            energies = process.energies[matters] * (side if own.kind == "bath" else 1)
            rate = lambda nu, side=side: golden_rule.rates(own, nu)[side < 0]  # noqa: E731
            shifts[matters] += side * golden_rule.principal_value(own, rate, energies, self.furthest)
        half = np.einsum("kca,kcb->ab", process.elements.conj(), process.elements * shifts) / 2
        return half + half.conj().T

    def _next_order(self, process: Process) -> float:
        """The width over the distance in which its rates change, or the weight of the quanta that dress a level."""
        if not (own := process.reservoir):
            return 0.0
        energies = process.energies[abs(process.elements) > 1e-3 * abs(process.elements).max()]
        energies = abs(energies) if own.kind == "bath" else energies
        nearest = min((abs(energies - place) + size).min() for place, size in golden_rule.features(own))
        return max(self.width / nearest, self.borrowed(own, {own.name: (0.0, 1.0)}, 0))

    def borrowed(self, own: Reservoir, count: Count, order: int, furthest: float = math.inf) -> float:
        """About what a sudden change leaves in a cumulant, through the modes up to this distance from μ."""
        nodes, weights, _ = golden_rule.grid(own, min(furthest, self.furthest))
        total = 0.0
        for process in (process for process in self.processes if process.reservoir is own):
            squares = abs(process.elements) ** 2
            is_strong = squares > 1e-6 * squares.max()
            for energy, square in list(zip(process.energies[is_strong], squares[is_strong], strict=True))[:64]:
                energy = abs(energy) if own.kind == "bath" else energy
                near = min(abs(energy - place) + size for place, size in golden_rule.features(own))
                rates = sum(golden_rule.rates(own, nodes)) * abs(quantum(count, own, nodes)) ** order
                total = max(total, square * weights @ (rates / ((nodes - energy) ** 2 + near**2)))
        return len(own.operators) * total / np.pi


@dataclass(frozen=True, eq=False)
class Master:
    levels: Levels
    times: Array
    detuning: float = 0.0  # of every rate, in widths
    leak: float = 0.0  # the factor on the rates that two quanta together would give to a forbidden transition
    seed: int = 0  # if it is not 0, each rate is changed at random by the smallness
    slip: float = 0.0  # the factor on what is `borrowed`

    @property
    def relative_doubt(self) -> float:
        return self.levels.smallness + 1e-5

    def variants(self) -> list[Master]:
        changes: list[dict] = [{"detuning": 1}, {"leak": 1}, {"seed": 1}, {"seed": 2}, {"slip": 1}]
        return [replace(self, **change) for change in changes]

    @cached_property
    def _jumps(self) -> list[Array]:
        levels, rng, jumps = self.levels, np.random.default_rng(self.seed), []
        for process in levels.processes:
            rate = _rate(process, process.energies + self.detuning * levels.width)
            if self.seed:
                rate = rate * np.exp(min(1, levels.smallness) * rng.choice([-1, 1], rate.shape[1:]))
            if self.leak and (own := process.reservoir):
                distance = abs(process.energies - own.potential)
                nodes = golden_rule.grid(own, levels.furthest)[0]
                order = np.argsort(abs(nodes - own.potential))
                largest = np.maximum.accumulate(sum(golden_rule.rates(own, nodes[order])))
                within = np.interp(distance + levels.supply, abs(nodes - own.potential)[order], largest)
                is_pumped = bool(levels.machine.all_jumps)  # whose lines have tails that reach every energy
                reach = levels.supply + is_pumped * (distance + abs(nodes[largest.argmax()] - own.potential))
                share = np.minimum(1 / (own.temperature + distance), reach / (distance**2 + own.temperature**2))
                rate = rate + within * levels.width * share
                rate = rate + (levels.smallness * largest[-1] if levels.is_dressed else 0)
            jumps.append(np.sqrt(rate) * process.elements)
        return jumps

    def _sandwiches(self, count: Count, factor: Callable[[Array], Array], odd: float = 1.0) -> Array:
        """Σ J ρ J†, with each term times this function of what it adds to the count."""
        size = len(self.levels.machine.parity)
        total = np.zeros((size,) * 4, complex)
        for process, jump in zip(self.levels.processes, self._jumps, strict=True):
            quanta = (
                process.side * quantum(count, process.reservoir, process.energies)
                if process.reservoir
                else np.full(jump.shape, process.jump.adds(count) if process.jump else 0.0)
            )
            pairs = np.einsum("kac,kbd->kabcd", jump, jump.conj())
            with np.errstate(all="ignore"):
                weights = factor((quanta[:, :, None, :, None] + quanta[:, None, :, None, :]) / 2)
                total += (odd if process.is_odd else 1) * np.where(abs(pairs) > 1e-290, pairs * weights, 0).sum(axis=0)
        return total.reshape(size**2, -1)

    def _generator(self, odd: float = 1.0) -> Array:
        """On an odd operator, the jumps of the fermions act with the opposite sign."""
        one = np.eye(len(self.levels.machine.parity))
        decay = sum(np.einsum("kca,kcb->ab", jump.conj(), jump) for jump in self._jumps)
        drift, energies = -1j * self.levels.lamb_shift - decay / 2, self.levels.floquet.energies
        turning = np.diag(-1j * (energies[:, None] - energies).ravel())
        return turning + np.kron(drift, one) + np.kron(one, drift.conj()) + self._sandwiches({}, np.ones_like, odd)

    @cached_property
    def _even(self) -> Array:
        """The elements of ρ between states of one parity."""
        parity = self.levels.floquet.parity
        return np.flatnonzero(parity[:, None] == parity)

    def _on_even(self, matrix: Array) -> Array:
        return matrix[np.ix_(self._even, self._even)]

    @cached_property
    def _plain(self) -> Array:
        return self._on_even(self._generator())

    @cached_property
    def _trace(self) -> Array:
        return np.eye(len(self.levels.machine.parity)).ravel()[self._even]

    @cached_property
    def _inverse(self) -> Array:
        """The inverse of −L, with the trace in the place of its first row."""
        matrix = np.r_[[self._trace], -self._plain[1:]]
        scaled = matrix / (sizes := abs(matrix).max(axis=1, keepdims=True) + 1e-300)
        if not np.linalg.cond(scaled) < 1e12:
            raise ArithmeticError("the steady state is not unique")
        return np.linalg.inv(scaled) / sizes.T

    def _orders(self, count: Count, orders: int) -> list[Array]:
        powers = (lambda q, n=n: q**n / math.factorial(n) for n in range(1, orders + 1))
        return [self._plain, *(self._on_even(self._sandwiches(count, power)) for power in powers)]

    def _slip(self, count: Count, orders: int, furthest: float = math.inf) -> Array:
        """A quantum nearby may pass from one reservoir to another, so their amplitudes add, as in a covariance."""
        counted = [own for own in self.levels.machine.with_modes if own.name in count and self.slip]
        each = np.reshape(
            [self.levels.borrowed(own, count, n, furthest) for own in counted for n in range(1, orders + 1)],
            (-1, orders),
        )
        powers = np.arange(1, orders + 1) if math.isfinite(furthest) else 1
        return (each ** (1 / powers)).sum(axis=0) ** powers

    def _slip_rate(self, count: Count, orders: int) -> Array:
        """Each Lindblad jump is a sudden change, and so is each real transition for the modes nearby."""
        machine = self.levels.machine
        stirring = sum(jump.rate * float(np.linalg.norm(jump.operator.matrix, 2)) ** 2 for jump in machine.all_jumps)
        stirring += sum(1 / own.keys["period"] for own in machine.operations if "period" in own.keys)
        of_the_jumps = stirring * self._slip(count, orders) if stirring else np.zeros(orders)
        return of_the_jumps + self.levels.width * self._slip(count, orders, 3 * self.levels.supply)

    def _slip_so_far(self, count: Count, orders: int) -> Array:
        """The start and each operation are sudden changes too. The axes are the order and the time."""
        changes = 1 + len(self.levels.machine.operations)
        return changes * self._slip(count, orders)[:, None] + np.outer(self._slip_rate(count, orders), self.times[1:])

    def joint_slip(self, first: Count, second: Count, is_steady: bool) -> Array:
        """About what the sudden changes leave in a covariance, where the slips of the variances cancel.

        A change that leaves some mean in one count may bring a whole quantum of the other.
        """
        total = np.zeros(())
        for one, other in ((first, second), (second, first)) if self.slip else ():
            left = (self._slip_rate if is_steady else self._slip_so_far)(one, 1)[0]
            flows, squares = (
                self._trace @ self._on_even(self._sandwiches(other, partial(_size, power=n))) for n in (1, 2)
            )
            total = total + left * abs(squares).max() / (abs(flows).max() or 1.0)
        return total

    def rates(self, count: Count, orders: int) -> Array:
        terms, states, theta = self._orders(count, orders), [self._inverse[:, 0]], [np.zeros(())]
        for n in range(1, orders + 1):
            source = np.sum([terms[k] @ states[n - k] for k in range(1, n + 1)], axis=0)
            theta.append(self._trace @ source)
            source = source - sum(theta[k] * states[n - k] for k in range(1, n + 1))
            states.append(self._inverse[:, 1:] @ source[1:])
        slip = self._slip_rate(count, orders)
        for n in range(1, orders + 1) if self.slip else ():  # a net rate is only as good as the flows that cancel in it
            gross = self._trace @ self._on_even(self._sandwiches(count, partial(_size, power=n))) @ states[0]
            slip[n - 1] += self.levels.smallness * abs(gross)
        return np.real(theta[1:]) * [math.factorial(n) for n in range(1, orders + 1)] + slip

    def theta(self, count: Count, s: float) -> tuple[float, float]:
        """θ and its slope. Newton's steps remove the rounding that the large energies leave in an eigenvalue."""
        tilted = self._plain + self._on_even(self._sandwiches(count, lambda q: np.expm1(s * q)))
        if not np.isfinite(tilted).all():
            return math.nan, math.nan
        values, vectors = np.linalg.eig(tilted)
        leading = np.argmax(values.real - 1e-6 * abs(values.imag))
        value, state = values[leading], vectors[:, leading] / (self._trace @ vectors[:, leading])
        for _ in range(3):
            bordered = np.block([[tilted - value * np.eye(len(state)), -state[:, None]], [self._trace, np.zeros(1)]])
            step = np.linalg.solve(bordered, np.r_[value * state - tilted @ state, 0])
            state, value = state + step[:-1], value + step[-1]
        slope = self._on_even(self._sandwiches(count, lambda q: q * np.exp(s * q))) @ state
        found = np.array([value, np.linalg.solve(bordered, np.r_[-slope, 0])[-1]]).real
        sudden = self._slip_rate(count, 1)[0] * np.array([abs(s), 1])
        signs = -1, math.copysign(1, s)  # so that the two doubts add up in the rate s θ′ − θ
        for k, size in enumerate((lambda q: abs(np.expm1(s * q)), lambda q: abs(q) * np.exp(s * q))):
            gross = self._trace @ self._on_even(self._sandwiches(count, size)) @ state  # the flows that cancel in it
            found[k] += signs[k] * max(self.slip * self.levels.smallness * abs(gross), sudden[k])
        return found[0], found[1]

    def _form(self, name: str) -> Array:
        return self.levels.floquet.mean(self.levels.machine.observables[name].matrix).T.ravel()[self._even]

    def mean(self, name: str) -> float:
        return (self._form(name) @ self._inverse[:, 0]).real + self.slip * self.relative_doubt

    # Over time, without a drive

    def _evolved(self, generator: Array, state: Array) -> Array:
        step, states = expm(generator * self.times[1]), [state]
        for _ in self.times[1:]:
            states.append(step @ states[-1])
        return np.array(states[1:])

    def _followed(self, generator: Array, given: bool = False) -> Array:
        """Return the states at the times after 0. The generator may be that of a series."""
        return self._evolved(generator, np.pad(self._start, (0, len(generator) - len(self._start))))

    @cached_property
    def _start(self) -> Array:
        return self.levels.floquet.mean(self.levels.machine.initial_state).ravel()[self._even]

    def means(self, name: str) -> Array:
        return (self._followed(self._plain) @ self._form(name)).real + self.slip * self.relative_doubt

    def cumulants(self, count: Count, system: float = 0.0) -> Array:
        """The mean and the variance: (order, time). A model without a drive does no work at this order."""
        if system:
            return np.full((2, len(self.times) - 1), np.nan)
        size = max(abs(first) * self.levels.supply + abs(second) for first, second in count.values()) or 1.0
        terms = self._orders(count, 2)
        series = np.sum([np.kron(np.eye(3, k=-n), term / size**n) for n, term in enumerate(terms)], axis=0)
        chance, *moments = (self._followed(series, True).reshape(len(self.times) - 1, 3, -1) @ self._trace).real.T
        with np.errstate(all="ignore"):
            (mean, second), slip = moments / chance, self._slip_so_far(count, 2) / chance
        return np.array([size * mean, size**2 * (2 * second - mean**2)]) + slip

    def chi(self, count: Count, u: float) -> Array:
        tilted = self._plain + self._on_even(self._sandwiches(count, lambda q: np.expm1(1j * u * q)))
        chi, chance = (self._followed(own, True) @ self._trace for own in (tilted, self._plain))
        with np.errstate(all="ignore"):
            return (chi + self.slip * self.relative_doubt) / chance

    def waiting(self, count: Count) -> Array:
        """Return the density of the time between two jumps that each add one to the count."""
        click = self._on_even(self._sandwiches(count, lambda q: 1.0 * (q > 0)))
        after = click @ self._inverse[:, 0]
        return (self._evolved(self._plain - click, after) @ (self._trace @ click) / (self._trace @ after)).real

    def noise(self, count: Count, frequencies: Array) -> Array:
        """Return the symmetrised noise of the current. For a reservoir with modes, its own memory is the doubt."""
        (plain, first, second), state = self._orders(count, 2), self._inverse[:, 0]
        disturbed = first @ state - (self._trace @ first @ state) * state
        answers = [np.linalg.solve(-1j * w * np.eye(len(state)) - plain, disturbed) for w in frequencies]
        white = 2 * (self._trace @ second @ state).real
        slip = self._slip_rate(count, 2)[1] + white * self.slip * self.relative_doubt
        slip += white * self.slip * self.levels.smallness * abs(frequencies) / self.levels.width
        return white + 2 * (answers @ (self._trace @ first)).real + slip

    def correlation(self, later: Array, earlier: Array, first: Array | None = None) -> Array:
        """⟨A(t) B(0)⟩ by the regression theorem, or with one more operator at the time 0 to the left of A."""
        floquet, parity = self.levels.floquet, self.levels.machine.parity
        state = np.zeros(len(parity) ** 2, complex)
        state[self._even] = self._inverse[:, 0]
        first = np.eye(len(parity)) if first is None else first
        generator = self._generator(-1.0 if self.levels.machine.is_odd(first @ earlier) else 1.0)
        kicked = floquet.mean(earlier) @ state.reshape(len(parity), -1) @ floquet.mean(first)
        kicked = self._evolved(generator, kicked.ravel())
        return kicked @ floquet.mean(later).T.ravel() + self.slip * self.relative_doubt * (
            1 + self.levels.width * self.times[1:]
        )
