"""The steady state of any quadratic model at any coupling, from its Green's functions on the Keldysh contour.

With δ(s) what the counting fields add to the self-energies between the two branches,

    θ(s) = ∓ ½ ∫ ln det[1 + G δ(s)] dω / 2π,

with the upper sign for bosons. A Lindblad term is a reservoir that only takes, at the same rate for every energy.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from copy import copy
from typing import Any

import numpy as np

from trial import golden_rule
from trial.case import Array
from trial.machine import Count, Machine, Reservoir, quantum
from trial.nambu import Nambu

FURTHEST = 1e5  # times the largest scale, up to which the frequencies are integrated
TOLERANCE, MOST_PANELS = 1e-7, 4000
# As shares of what the widths and the energies would make a rate: its rounding, and what a last decade must add to it
# for it to diverge.
ROUNDING, LEAST_TAIL = 1e-14, 1e-11
# θ has so many times as much of each, since a determinant near 1 loses digits at every frequency.
THETA_ROUNDING, THETA_TAIL = 3e3, 1e5


class Keldysh:
    relative_doubt = 2e-5

    def __init__(self, machine: Machine):
        self.machine, self.nambu, self.rounding = machine, Nambu(machine), 0.0
        self.h = self.nambu.quadratic(machine.hamiltonian.matrix)
        self.forms = {own: np.sum([self.nambu.forms(L.matrix) for L in own.operators], 0) for own in machine.with_modes}
        self.jumps = [
            (jump, jump.rate * np.array(self.nambu.forms(jump.operator.matrix))) for jump in machine.all_jumps
        ]
        self.losses = sum((forms for _, forms in self.jumps), np.zeros((2, *self.h.shape)))
        levels = np.linalg.eigvals(self.nambu.metric[:, None] * self.h).real
        listed = [feature for own in machine.with_modes for feature in golden_rule.features(own)]
        places = np.r_[abs(levels), [place for place, _ in listed]]
        widths = (golden_rule.width(own, places if own.kind == "lead" else abs(levels)).max() for own in self.forms)
        self.widest: Any = max([abs(self.losses).max(), *widths])
        self.energy: Any = max(abs(levels).max(), *(abs(own.potential) + own.temperature for own in machine.reservoirs))
        self.top = float(np.max([self.energy, self.widest, *(abs(place) + distance for place, distance in listed)]))
        listed = [(abs(place), distance) for place, distance in listed + self._poles(levels)]
        self.w, self.weights = self._adapted(golden_rule.edges_around(listed, 0.0, FURTHEST * self.top))
        self.green = self._green(self.w)

    def variants(self) -> list[Keldysh]:
        (other := copy(self)).rounding = ROUNDING
        return [other]

    def _retarded(self, w: Array) -> Array:
        sign, total = (
            self.nambu.sign,
            -0.5j * (self.losses[0] - self.nambu.sign * self.losses[1]) + 0 * w[:, None, None],
        )
        for own, (taken, given) in self.forms.items():
            ahead, mirrored = np.split(golden_rule.retarded(own, np.r_[w, -w])[:, None, None], 2)
            total = total + taken * ahead + sign * given * mirrored.conj()
        return self.h + total

    def _poles(self, levels: Array) -> list[golden_rule.Feature]:
        poles = levels + 0j
        for _ in range(4):
            values = np.linalg.eigvals(self.nambu.metric[:, None] * self._retarded(poles.real + 1e-13 * self.top))
            poles = values[np.arange(len(poles)), abs(values - poles[:, None]).argmin(axis=1)]
        return [(pole.real, max(abs(pole.imag), 1e-10 * abs(pole.real), 1e-14 * self.top)) for pole in poles]

    def _between_branches(self, w: Array, factors: dict[Reservoir, list[Array]]) -> tuple[Array, Array]:
        """iΣ^> and ±iΣ^<, with a factor on each of the rates: taken and given at ω, and the same at −ω."""
        greater, lesser = np.zeros((2, len(w), *self.h.shape), complex)
        for own, each in factors.items():
            plain = (*golden_rule.rates(own, w), *golden_rule.rates(own, -w))
            weighted = [
                np.where(rate > 1e-290, rate * factor, 0)[:, None, None]
                for rate, factor in zip(plain, each, strict=True)
            ]
            greater += self.forms[own][0] * weighted[0] + self.forms[own][1] * weighted[3]
            lesser += self.forms[own][0] * weighted[1] + self.forms[own][1] * weighted[2]
        return greater, lesser

    def _green(self, w: Array) -> Array:
        """[[G^T, G^<], [G^>, G^T̃]] at each frequency."""
        retarded = np.linalg.inv(w[:, None, None] * np.diag(self.nambu.metric) - self._retarded(w))
        greater, lesser = self._between_branches(w, {own: [np.ones(1)] * 4 for own in self.forms})
        advanced = retarded.conj().swapaxes(1, 2)
        greater = -1j * retarded @ (greater + self.losses[0]) @ advanced
        lesser = -1j * self.nambu.sign * retarded @ (lesser + self.losses[1]) @ advanced
        return np.block([[retarded + lesser, lesser], [greater, greater - retarded]])

    def _adapted(self, edges: Array) -> tuple[Array, Array]:
        """Panels that are halved until they resolve G^< and G^>. The negative frequencies mirror these."""

        def integrals(lower: Array, upper: Array) -> Array:
            nodes, weights = golden_rule.on_panels(lower, upper)
            diagonal = np.einsum("waa->wa", np.roll(self._green(nodes.ravel()), len(self.h), axis=2)).imag
            return np.einsum("pn,pna->pa", weights, diagonal.reshape(*nodes.shape, -1))

        lower, upper, done = edges[:-1], edges[1:], list[Array]()
        whole, total = integrals(lower, upper), np.zeros(1)
        while len(lower):
            middle = (lower + upper) / 2
            left, right = np.split(integrals(np.r_[lower, middle], np.r_[middle, upper]), 2)
            allowed = TOLERANCE * (total + abs(left + right).sum(axis=0))
            is_open = (abs(left + right - whole) > allowed).any(axis=1) & (upper - lower > 1e-11 * upper)
            if sum(map(len, done)) + 2 * is_open.sum() > MOST_PANELS:
                raise ArithmeticError("the Green's functions cannot be resolved")
            done.append(np.c_[lower, upper][~is_open])
            total = total + abs(left + right)[~is_open].sum(axis=0)
            lower, upper = np.r_[lower[is_open], middle[is_open]], np.r_[middle[is_open], upper[is_open]]
            whole = np.r_[left[is_open], right[is_open]]
        nodes, weights = golden_rule.on_panels(*np.concatenate(done).T)
        return nodes.ravel(), weights.ravel() / (2 * np.pi)

    def _tilted(self, count: Count, factor: Callable[..., Array], w: Array, green: Array) -> Array:
        """G δ, where δ has each rate times this function of what its quantum adds to the count."""
        with np.errstate(all="ignore"):
            factors = {
                own: [factor(sign * quantum(count, own, side * w)) for side in (1, -1) for sign in (1, -1)]
                for own in self.forms
                if any(count.get(own.name, ()))
            }
            greater, lesser = self._between_branches(w, factors)
            for jump, forms in (own for own in self.jumps if own[0].adds(count)):
                weight = factor(np.array(jump.adds(count)))
                greater, lesser = greater + weight * forms[0], lesser + weight * forms[1]
        size = len(self.h)
        return np.concatenate(
            [green[..., size:] @ (-1j * greater), green[..., :size] @ (-1j * self.nambu.sign * lesser)], 2
        )

    def _integral(self, integrand: Array, size: float = 1.0, side: float = 1.0) -> float:
        """It is infinite if the last decade adds as much as the one before, and more than rounding would."""
        terms = -self.nambu.sign * self.weights * integrand.real
        before, last = (
            terms[(self.w > x * self.top) & (self.w <= 10 * x * self.top)].sum()
            for x in (FURTHEST / 100, FURTHEST / 10)
        )
        floors = abs(before) / 2, 1e-12 * abs(terms).sum(), 1e-7 * abs(terms.sum()), LEAST_TAIL * self.widest * size
        beyond = side * abs(last) if self.rounding else 0.0  # a variant doubts what lies past the last frequency
        return math.inf if abs(last) > max(floors) else float(terms.sum() + beyond)

    def rates(self, count: Count, orders: int) -> Array:
        """The growth rates of the first cumulants, from the series of the logarithm."""
        terms = [
            self._tilted(count, lambda q, n=n: q**n / math.factorial(n), self.w, self.green)
            for n in range(1, orders + 1)
        ]
        slopes: list[Array] = []  # the series of (1 + Gδ)⁻¹ d(Gδ)/ds
        for n, term in enumerate(terms):
            slopes.append((n + 1) * term - sum(terms[n - 1 - k] @ slopes[k] for k in range(n)))
        sizes = self._quantum(count) ** np.arange(1, orders + 1)
        values = [
            math.factorial(n) * self._integral(np.einsum("waa->w", own), sizes[n]) for n, own in enumerate(slopes)
        ]
        return np.array(values) + self.rounding * self.widest * sizes

    def _quantum(self, count: Count) -> float:
        """About the most that one quantum adds to the count."""
        jumps = (abs(jump.adds(count)) for jump, _ in self.jumps)
        return max([*jumps, *(abs(first) * self.energy + abs(second) for first, second in count.values())])

    def theta(self, count: Count, s: float) -> tuple[float, float]:
        """θ and its slope; NaN where θ diverges."""
        whole = np.eye(2 * len(self.h)) + self._tilted(count, lambda q: np.expm1(s * q), self.w, self.green)
        if not np.isfinite(whole).all():
            return math.nan, math.nan
        signs, logarithms = np.linalg.slogdet(whole)
        tilt = whole - np.eye(whole.shape[1])
        is_small = abs(tilt).sum(axis=(1, 2)) < 1e-5  # where the determinant would round to 1
        logarithms = np.where(is_small, np.einsum("waa->w", tilt) - np.einsum("wab,wba->w", tilt, tilt) / 2, logarithms)
        if np.any(signs.real <= 0):
            return math.nan, math.nan
        slope = np.linalg.solve(whole, self._tilted(count, lambda q: q * np.exp(s * q), self.w, self.green))
        floor = THETA_ROUNDING * self.rounding * self.widest
        current = self._integral(np.einsum("waa->w", slope), self._quantum(count), math.copysign(1, s))
        # The two doubts have opposite signs, so that they add up in the rate s θ′ − θ.
        return self._integral(logarithms, THETA_TAIL, -1) - floor, current + floor / (s or 1)

    def mean(self, name: str) -> float:
        """The quanta of a part; NaN if the spectrum lacks the weight of a bound state."""
        place, size, count = list(self.machine.observables).index(name), len(self.h), self.nambu.count
        greater, lesser = 1j * self.green[:, size:, :size], 1j * self.nambu.sign * self.green[:, :size, size:]
        filled = self.weights @ (lesser[:, place, place] + greater[:, place + count, place + count]).real
        empty = self.weights @ (greater[:, place, place] + lesser[:, place + count, place + count]).real
        return float(filled) + 1e9 * self.rounding if abs(empty - self.nambu.sign * filled - 1) < 1e-5 else math.nan

    def spectrum(self, later: Array, earlier: Array, w: Array) -> Array:
        """∫ exp(iωt) ⟨A(t) B(0)⟩ dt of two linear operators."""
        greater = 1j * self._green(w)[:, len(self.h) :, : len(self.h)]
        return self.nambu.linear(later) @ greater @ self.nambu.linear(earlier.conj().T).conj()

    def current_by_mode(self, count: Count, w: Array) -> Array:
        if not (own := next((own for own in self.forms if own.name in count), None)):
            return np.full(len(w), math.nan)
        (taken, given), flow = golden_rule.rates(own, w), np.zeros(len(w))
        for operator in (operator.matrix for operator in own.operators):
            emitted, absorbed = (
                self.spectrum(operator.conj().T, operator, -w),
                self.spectrum(operator, operator.conj().T, w),
            )
            flow += (
                taken * emitted - given * absorbed + 1e6 * self.rounding * (taken * emitted + given * absorbed)
            ).real
        return quantum(count, own, w) * flow / (2 * np.pi)
