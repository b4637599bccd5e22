"""A search in one or two unknowns, judged by a scan of the objective around the place where it ends."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np

from trial.case import Array, Dice, Section
from trial.columns import Question
from trial.machine import Machine, Operator

SHORTEST, LONGEST = 2.0**-7, 2.0  # of the doubling steps along each direction, in units of the energy
FRINGE_SHARE = 0.03  # under periodic operations the objective has fringes, and the first step is this over the period


@dataclass(frozen=True)
class Search:
    """Each unknown multiplies a term of H. The objective is the counted current or its noise, plus a constant."""

    question: Question
    terms: dict[str, Operator]
    guess: Array
    bounds: Array  # (lower or upper, unknown)
    order: int
    sign: int  # which makes more better
    constant: float
    unit: float

    @classmethod
    def drawn(cls, question: Question, dice: Dice, unit: float) -> Search:
        """A term that joins two levels starts at zero, where a symmetry can make its slope vanish."""
        machine = question.machine
        first, last = (list(machine.lowering.values())[k] for k in (0, -1))
        terms, guess = {"x": first.dag @ first}, [dice.between(0.05, 0.5)]
        if "oscillator" not in machine.parts.values() and dice.chance(0.6):
            joining = last if list(machine.parts.values())[-1] == "spin" else first.dag @ last
            if joining.matrix.trace() == 0:
                terms, guess = terms | {"y": joining.plus_dag}, [*guess, 0.0]
        lower = np.full(len(terms), 0.0 if "oscillator" in machine.parts.values() else -2.0)
        bounds = unit * np.array([lower, [dice.one_of(2.0, 2.0, 1e5) for _ in terms]])
        order = dice.one_of(1, 1, 2)
        return cls(
            question,
            terms,
            unit * np.array(guess),
            bounds,
            order,
            dice.one_of(1, -1) if order == 1 else 1,
            dice.one_of(0, 0, 10),
            unit,
        )

    def settings(self, size: float) -> Section:
        """`size` is that of the objective, by which the constant is multiplied."""
        settings = self.question.settings()
        settings["system"]["hamiltonian"] += "".join(f" + {name}*({term.text})" for name, term in self.terms.items())
        objective = f"{('current', 'noise')[self.order - 1]} + {self.constant * size!r}"
        goal = {"maximise" if self.sign > 0 else "minimise": objective}
        goal["vary"] = dict(zip(self.terms, self.bounds.T.tolist(), strict=True))  # type: ignore[assignment]
        return settings | {"parameters": dict(zip(self.terms, self.guess.tolist(), strict=True)), "optimise": goal}

    def machine_at(self, x: Array) -> Machine:
        machine = self.question.machine
        for value, term in zip(x.tolist(), self.terms.values(), strict=True):
            machine = machine.plus(value * term)
        return machine

    def best_nearby(self, x: Array, objective: Callable[[Array], float], slack: float) -> float:
        """The most that is reached from x along a straight line that never falls by more than the slack."""
        best = start = objective(x)
        machine = self.question.machine
        periods = [own.keys["period"] for own in machine.operations if "period" in own.keys]
        first = min([SHORTEST, *(FRINGE_SHARE / period / self.unit for period in periods)])
        for direction in (np.array(own) for own in product((-1, 0, 1), repeat=len(x)) if any(own)):
            for step in self.unit * np.geomspace(first, LONGEST, 1 + round(np.log2(LONGEST / first))):
                if not (value := objective(np.clip(x + step * direction, *self.bounds))) >= start - slack:
                    break
                best = max(best, value)
        return best
