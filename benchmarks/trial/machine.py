"""A model as the judges see it, in matrices, and as a user would write it, in an input."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any, NamedTuple

import numpy as np

from trial.case import Array, Section

OSCILLATOR_LEVELS = 4  # which are enough to read a quadratic operator off its matrix
Count = dict[str, tuple[float, float]]  # a quantum of energy ω that a reservoir takes adds first × ω + second


@dataclass(frozen=True, eq=False)
class Operator:
    """An expression for the input, beside the matrix that it should stand for."""

    text: str
    matrix: Array

    def __add__(self, other: Operator) -> Operator:
        return Operator(f"{self.text} + {other.text}", self.matrix + other.matrix)

    def __matmul__(self, other: Operator) -> Operator:
        return Operator(f"({self.text})*({other.text})", self.matrix @ other.matrix)

    def __rmul__(self, factor: complex) -> Operator:
        return Operator(f"({repr(factor).strip('()')})*({self.text})", factor * self.matrix)

    @property
    def dag(self) -> Operator:
        return Operator(f"dag({self.text})", self.matrix.conj().T)

    @property
    def plus_dag(self) -> Operator:
        return self + self.dag


def lowering_operators(parts: dict[str, str]) -> dict[str, Operator]:
    """One for each part. A fermion has the sign of those before it, and a spin has its upper level first."""
    blocks = {
        "fermion": np.eye(2, k=1),
        "spin": np.eye(2, k=-1),
        "oscillator": np.diag(np.sqrt(np.arange(1, OSCILLATOR_LEVELS)), 1),
    }
    operators = {}
    for place, (name, kind) in enumerate(parts.items()):
        factors: list[Array] = [np.eye(len(blocks[other])) for other in parts.values()]
        for k, other in enumerate(list(parts.values())[:place]):
            factors[k] = np.diag([1.0, -1.0]) if kind == other == "fermion" else factors[k]
        factors[place] = blocks[kind]
        operators[name] = Operator(f"{'sm' if kind == 'spin' else 'destroy'}({name})", reduce(np.kron, factors) + 0j)
    return operators


@dataclass(frozen=True, eq=False)
class Reservoir:
    """H_I = L†A + A†L for each of its operators L. A plain bath is the case of a Hermitian L."""

    name: str
    kind: str  # "lead", "bath", "rotating" or "dissipator"
    keys: Section  # of its section in the input, without the operators
    operators: list[Operator]

    @property
    def potential(self) -> float:
        return self.keys.get("chemical_potential", 0.0)

    @property
    def temperature(self) -> float:
        return self.keys["temperature"]

    def jump_rates(self, is_odd: bool) -> tuple[float, float]:
        """Return a dissipator's rates for L and for L†."""
        boltzmann = np.exp(-np.clip((self.keys["energy"] - self.potential) / self.temperature, -700, 700))
        emission = self.keys["rate"] / (1 + boltzmann if is_odd else 1 - boltzmann)
        return emission, emission * boltzmann


class Jump(NamedTuple):
    """A Lindblad term. In it a dissipator takes (+1) or gives (−1) a particle."""

    rate: float
    operator: Operator
    dissipator: Reservoir | None = None
    side: int = 1

    def adds(self, count: Count) -> float:
        if not self.dissipator:
            return 0.0
        return self.side * float(quantum(count, self.dissipator, self.dissipator.keys["energy"]))


@dataclass(frozen=True, eq=False)
class Operation:
    """If it is the one measurement `m`, its Kraus operators have the outcomes 0, 1, …."""

    keys: Section  # of its section in the input
    kraus: list[Array]
    after: int | None = None  # the outcome under which alone it happens
    turn: Array | None = None  # the H whose exp(−iH) it is, if that is quadratic


@dataclass(frozen=True, eq=False)
class Machine:
    parts: dict[str, str]
    hamiltonian: Operator
    reservoirs: list[Reservoir]
    start: dict[str, int] | None  # the quanta in each part, or None for the mixed state
    jumps: list[tuple[float, Operator]] = field(default_factory=list)
    drives: list[tuple[Section, Operator]] = field(default_factory=list)  # each shape has its amplitude
    period: float = 0.0
    traits: frozenset[str] = frozenset()  # of H, which are not easily read off its matrix
    operations: list[Operation] = field(default_factory=list)  # in the order of their times
    given: int | None = None  # the outcome on which the statistics are conditional

    @property
    def with_modes(self) -> list[Reservoir]:
        return [own for own in self.reservoirs if own.kind != "dissipator"]

    @property
    def all_jumps(self) -> list[Jump]:
        """The Lindblad terms, and those of the dissipators."""
        jumps = [Jump(rate, operator) for rate, operator in self.jumps]
        for own in (own for own in self.reservoirs if own.kind == "dissipator"):
            for operator in own.operators:
                emission, absorption = own.jump_rates(self.is_odd(operator.matrix))
                jumps += [Jump(emission, operator, own), Jump(absorption, operator.dag, own, -1)]
        return jumps

    def is_odd(self, matrix: Array) -> bool:
        return bool(abs(matrix * (self.parity[:, None] != self.parity)).max())

    @property
    def lowering(self) -> dict[str, Operator]:
        return lowering_operators(self.parts)

    @property
    def observables(self) -> dict[str, Operator]:
        return {f"n{name}": operator.dag @ operator for name, operator in self.lowering.items()}

    @property
    def parity(self) -> Array:
        """The sign of the number of fermions in each basis state."""
        numbers = [
            np.diag(own.matrix).real for name, own in self.observables.items() if self.parts[name[1:]] == "fermion"
        ]
        return (-1.0) ** np.round(sum(numbers, np.zeros(len(self.hamiltonian.matrix))))

    @property
    def initial_state(self) -> Array:
        weights = np.ones(len(self.hamiltonian.matrix))
        for name, quanta in (self.start or {}).items():
            weights *= np.isclose(np.diag(self.observables[f"n{name}"].matrix), quanta)
        return np.diag(weights / weights.sum())

    def count(self, of: str, name: str = "") -> Count:
        """The heat, the energy or the particles of one reservoir; or Σ μ × particles, or the energy of all."""
        if of in ("electrical", "work"):
            return {own.name: (1.0, 0.0) if of == "work" else (0.0, own.potential) for own in self.reservoirs}
        (potential,) = (own.potential for own in self.reservoirs if own.name == name)
        return {name: {"heat": (1.0, -potential), "energy": (1.0, 0.0), "particles": (0.0, 1.0)}[of]}

    def plus(self, term: Operator) -> Machine:
        return replace(self, hamiltonian=self.hamiltonian + term)

    def settings(self) -> Section:
        start: Any = "mixed"
        if self.start is not None:
            spins = {name: ("down", "up")[n] for name, n in self.start.items() if self.parts[name] == "spin"}
            start = self.start | spins
        system = {"parts": self.parts, "hamiltonian": self.hamiltonian.text, "initial_state": start}
        system["observables"] = {name: operator.text for name, operator in self.observables.items()}
        if self.jumps:
            system["lindblad"] = [{"operator": operator.text, "rate": rate} for rate, operator in self.jumps]
        if self.drives:
            system["drive"] = [shape | {"operator": operator.text} for shape, operator in self.drives]
        if self.operations:
            system["operations"] = [operation.keys for operation in self.operations]
        sections: Section = {"system": system}
        for own in self.reservoirs:
            texts = [operator.text for operator in own.operators]
            keys = own.keys | ({"couplings": texts} if texts[1:] else {"coupling": texts[0]})
            keys |= {"rotating_wave": True} if own.kind == "rotating" else {}
            sections.setdefault({"lead": "leads", "dissipator": "dissipators"}.get(own.kind, "baths"), {})[own.name] = (
                keys
            )
        return sections


def combined(*terms: tuple[float, Count]) -> Count:
    """A weighted sum of counts."""
    total: dict[str, Array] = {}
    for factor, count in terms:
        for name, weights in count.items():
            total[name] = total.get(name, np.zeros(2)) + factor * np.array(weights)
    return {name: (weights[0], weights[1]) for name, weights in total.items()}


def quantum(count: Count, reservoir: Reservoir, energies: Array) -> Array:
    """What the count gains when the reservoir takes a quantum of each energy."""
    per_energy, each = count.get(reservoir.name, (0.0, 0.0))
    return per_energy * energies + each
