"""Operations that take no time and act on the system alone, ρ → Σ K ρ K†, and the instants at which they happen."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from hpcheat.arrays import Array
from hpcheat.model.conditions import Condition
from hpcheat.model.drive import Shape
from hpcheat.model.operators import distinct_eigenvalues

SAME_INSTANT = 4e-14  # two times that differ by less than this share are one, as 0.3 and 3 × 0.1 are
NEGLIGIBLE = 1e-13  # a Kraus operator with no larger element, or a probability below this, is what rounding has left
OUTCOME_DIGITS = 12  # of the largest eigenvalue, to which the outcomes are rounded, so that 0 is 0


@dataclass(frozen=True)
class Instants(Shape):
    """The times of an operation. As a shape it is zero, but it has their breakpoints, their period and their jumps."""

    first: float
    period: float = 0.0  # 0 if it happens once

    def __call__(self, t: Array) -> Array:
        return np.zeros(np.shape(t))

    def slope(self, t: Array) -> Array:
        return np.zeros(np.shape(t))

    def breakpoints(self, end: float) -> Array:
        """Return the times up to the end, which is included."""
        repeats = max(0, math.ceil((end - self.first) / self.period)) if self.period else 0
        times = self.first + self.period * np.arange(repeats + 1)
        return times[times <= end * (1 + SAME_INSTANT)]

    def frequency(self) -> float | None:
        return 2 * math.pi / self.period if self.period else None

    def jumps(self, end: float) -> bool:
        return self.first <= end or bool(self.period)

    def for_ever(self) -> Instants:
        """Return the times of a limit cycle, which has no first period."""
        phase = self.first % self.period
        is_at_the_start = min(phase, self.period - phase) <= SAME_INSTANT * self.first
        return Instants(0.0 if is_at_the_start else phase, self.period)


@dataclass(frozen=True, eq=False)
class Operation:
    times: Instants
    kraus: tuple[Array, ...]
    name: str = ""  # under which its outcome is recorded, if it is
    outcomes: tuple[float, ...] = ()  # one for each Kraus operator, if it has a name
    condition: Condition | None = None

    def mapped(self, change: Callable[[Array], Array]) -> Operation:
        return replace(self, kraus=tuple(map(change, self.kraus)))

    def completed(self) -> Operation:
        """On the first levels of an oscillator, whatever would have left them stays where it is."""
        lacking, vectors = np.linalg.eigh(np.eye(len(self.kraus[0])) - sum(own.conj().T @ own for own in self.kraus))
        if lacking.max() < NEGLIGIBLE:
            return self
        rest = (vectors * np.sqrt(np.where(lacking < NEGLIGIBLE, 0, lacking))) @ vectors.conj().T
        return replace(self, kraus=(*self.kraus, rest), outcomes=self.outcomes + self.outcomes[:1])

    @property
    def hides_entropy(self) -> bool:
        """Whether it can lower the system's entropy without a record of why, as a reset does."""
        image = sum(own @ own.conj().T for own in self.kraus)
        return not self.name and not np.allclose(image, np.eye(len(self.kraus[0])), atol=1e-9)


def projectors(observable: Array) -> tuple[tuple[Array, ...], tuple[float, ...]]:
    """Return the Kraus operators of a projective measurement, and its outcomes."""
    values, index, vectors = distinct_eigenvalues(observable)
    spaces = (vectors[:, index == k] for k in range(len(values)))
    digits = OUTCOME_DIGITS - math.ceil(math.log10(abs(values).max() or 1))
    return tuple(space @ space.conj().T for space in spaces), tuple(round(own, digits) + 0.0 for own in values.tolist())


def preparing(state: Array, parity: Array) -> list[Array]:
    """Return the Kraus operators √p |ψ⟩⟨n| that turn any state into Σ p |ψ⟩⟨ψ|. Each ψ has one parity, if it can."""
    keeps_parity = not np.any(state * (parity[:, None] != parity))
    vectors = np.linalg.eigh(state + 2 * np.diag(parity) if keeps_parity else state)[1].T
    weights = np.einsum("ka,ab,kb->k", vectors.conj(), state, vectors).real
    kets = [math.sqrt(weight) * ket for weight, ket in zip(weights, vectors, strict=True) if weight > NEGLIGIBLE]
    return [np.outer(ket, bra) for ket in kets for bra in np.eye(len(state))]


class Occasion(NamedTuple):
    """The operations of one instant, in the order in which they were written."""

    time: float
    operations: tuple[Operation, ...]

    def outcomes(self) -> list[tuple[str, float]]:
        """List what its measurements can give, each after its name."""
        return sorted({(own.name, outcome) for own in self.operations for outcome in own.outcomes})


def occasions(operations: Sequence[Operation], span: float, is_a_cycle: bool) -> list[Occasion]:
    """List those of a run, whose end is included, or those of one period of a limit cycle, whose end is not."""
    each = [(own.times.for_ever() if is_a_cycle else own.times).breakpoints(span) for own in operations]
    groups = list[tuple[float, list[int]]]()
    for time, place in sorted((time, place) for place, times in enumerate(each) for time in times.tolist()):
        if is_a_cycle and time > span * (1 - 1e-9):  # the rounding of a common period is larger than that of a time
            break
        if not groups or time > groups[-1][0] * (1 + SAME_INSTANT):
            groups.append((time, []))
        groups[-1][1].append(place)
    return [Occasion(time, tuple(operations[place] for place in sorted(places))) for time, places in groups]


class Outcomes(NamedTuple):
    """Every outcome of every measurement at every instant, in the order in which their probabilities are stored."""

    names: Array
    times: Array
    values: Array

    @classmethod
    def of(cls, operations: Sequence[Operation], span: float, is_a_cycle: bool) -> Outcomes:
        rows = [(name, own.time, x) for own in occasions(operations, span, is_a_cycle) for name, x in own.outcomes()]
        return cls(*(np.array([row[k] for row in rows], kind) for k, kind in enumerate((str, float, float))))

    def entropies(self, probabilities: Array) -> Array:
        """Return each outcome's term in the Shannon entropy of its measurement. They are along the last axis.

        A measurement that is made only under a condition counts with the probability of that.
        """
        p = np.maximum(probabilities[..., : len(self.names)], np.finfo(float).tiny)
        is_first = np.r_[True, (self.names[1:] != self.names[:-1]) | (self.times[1:] != self.times[:-1])][: p.shape[-1]]
        totals = np.add.reduceat(p, np.flatnonzero(is_first), axis=-1)[..., np.cumsum(is_first) - 1] if p.size else p
        return -p * np.log(p / totals)

    def information(self, probabilities: Array, times: Array) -> Array:
        """Return the sum of those entropies before each of the times."""
        terms = self.entropies(probabilities)
        sums = np.cumsum(np.concatenate([np.zeros((*terms.shape[:-1], 1)), terms], axis=-1), axis=-1)
        return sums[..., np.searchsorted(self.times, times * (1 - SAME_INSTANT))]
