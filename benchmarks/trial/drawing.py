"""Random inputs, in which anything that an input can say may meet anything else.

Each energy, temperature, bias and bandwidth is near 1 as a rule, and otherwise anywhere within six decades. The
couplings span six decades too. A `style` only keeps a draw within the reach of some judge.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import reduce
from operator import add

import numpy as np
from scipy.linalg import expm

from trial import golden_rule
from trial.case import Dice, Section
from trial.columns import Question
from trial.machine import Machine, Operation, Operator, Reservoir, lowering_operators

FAR = 0.2  # the share of the scales that are drawn from 1e-3 to 1e3
OUTSIZED = 0.3  # the share of the draws with two parts in which one term of H towers over all other energies
WITHOUT_MEMORY, OPERATED = 0.15, 0.2  # the share of dissipators among the reservoirs, and of draws with operations
NAMES = ("anode", "bulk", "drain", "gate", "hot", "left", "source", "zone")
BANDS = ("wide", "wide", "wide", "lorentzian", "lorentzian", "lorentzian", "semicircle", "gaussian", "hard", "table")
DENSITIES = ("ohmic", "ohmic", "ohmic", "cubic", "gaussian", "hard", "drude", "peak", "table")
WITH_A_TAIL = ("wide", "lorentzian", "drude", "peak", "ohmic", "cubic")
STEADY = (
    "steady",
    "steady",
    "machine",
    "machine",
    "machine",
    "steady_covariance",
    "response",
    "theta",
    "theta",
    "efficiency",
    "spectrum",
    "current_spectrum",
    "noise_spectrum",
    "waiting",
)
IN_TIME = ("cumulants", "cumulants", "chi", "covariance", "heat_spectrum", "correlation")


@dataclass
class Drawer:
    """A second one with the same seed draws the same physics, in any `unit` of energy and with any `names`."""

    dice: Dice
    style: str  # "free" for a quadratic model, "weak" for weak coupling, or "any"
    table: str
    unit: float = 1.0
    names: tuple[str, ...] = NAMES

    def scale(self, lowest: float = 0.4, highest: float = 2.5) -> float:
        is_far = self.dice.chance(FAR) and self.style != "any"
        top = highest if self.is_brief else 1e3
        return self.unit * (self.dice.between(1e-3, top) if is_far else self.dice.between(lowest, highest))

    def signed(self, size: float) -> float:
        return self.dice.one_of(-1, 1) * size

    def strength(self) -> float:
        """A rate over the usual energy."""
        lowest, highest = {"free": (1e-2, 0.5), "weak": (1e-5, 1e-3), "any": (0.02, 0.2)}[self.style]
        is_far = self.dice.chance(FAR) and self.style != "any"
        return (
            self.dice.between(1e-6, 1 if self.style == "free" else 1e-3)
            if is_far
            else self.dice.between(lowest, highest)
        )

    @property
    def is_brief(self) -> bool:
        """Whether the judge follows every mode in time, and so needs bands that end soon."""
        return self.style == "free" and self.table in IN_TIME

    # The system

    def system(self) -> Machine:
        dice = self.dice
        kinds = (
            dice.one_of("f", "f", "f", "ff", "ff", "ff", "o")
            if self.style == "free"
            else dice.one_of("f", "ff", "ff", "s", "ss", "fs")
        )
        parts = {
            name: {"f": "fermion", "s": "spin", "o": "oscillator"}[kind]
            for name, kind in zip("de", kinds, strict=False)
        }
        lowering, traits = lowering_operators(parts), set[str]()
        levels = [self.signed(self.scale()) if kind == "f" else self.scale(0.8, 2.5) for kind in kinds]
        if len(set(kinds)) < len(kinds) and dice.chance(0.25):
            levels[1], traits = levels[0], {"degeneracy"}
        tower = dice.between(20, 1e3) if kinds[1:] and dice.chance(OUTSIZED) and not self.is_brief else 1.0
        towers = (1.0, tower) if self.style != "free" and dice.chance(0.6) else (tower, 1.0)  # on a level, and on U
        levels[-1] *= 1 if traits else towers[0]
        numbers = [own.dag @ own for own in lowering.values()]
        terms, (first, *others) = (
            [level * number for level, number in zip(levels, numbers, strict=True)],
            lowering.values(),
        )
        if kinds in ("ff", "ss") and dice.chance(0.4 if traits else 0.7):
            terms.append((self.scale(0.1, 0.8) * (first.dag @ others[0])).plus_dag)
        if others and self.style != "free" and dice.chance(0.75):
            terms.append(towers[1] * self.scale(0.5, 4) * (numbers[0] @ numbers[1]))
            traits.add("interaction")
        if dice.chance(0.25) and kinds != "f":
            paired = {"s": first, "o": first @ first, "fs": lowering.get("e", first)}.get(kinds) or first @ others[0]
            terms.append(((0.05 * levels[0] if kinds == "o" else self.scale(0.1, 0.8)) * paired).plus_dag)
            traits.add("pairing")
        start = {name: 0 if kind == "oscillator" else dice.one_of(0, 1) for name, kind in parts.items()}
        is_mixed = kinds != "o" and dice.chance(0.4)
        return Machine(parts, reduce(add, terms), [], None if is_mixed else start, traits=frozenset(traits))

    # The reservoirs

    def _shape_of(self, choices: tuple[str, ...]) -> str:
        return self.dice.one_of(*(name for name in choices if not (self.is_brief and name in WITH_A_TAIL)))

    def band(self) -> Section:
        shape, gamma = self._shape_of(BANDS), self.unit * self.strength()
        keys: Section = {"chemical_potential": self.signed(self.scale(0.05, 1)) if self.dice.chance(0.85) else 0.0}
        bandwidth = self.scale(1, 2.5) if self.is_brief else self.scale(3, 10)
        if shape == "table":
            rows = zip((-1, -0.6, 0.1, 0.7, 1), (0, 1, self.dice.between(0.3, 2), 0.7, 0), strict=True)
            return keys | {"table": [[bandwidth * x, gamma * y] for x, y in rows]}
        keys |= {"gamma": gamma}
        if shape != "wide":
            keys |= {"band_shape": shape, "bandwidth": bandwidth / (2 if self.is_brief and shape == "gaussian" else 1)}
            keys |= {"centre": 0.0} if self.dice.chance(0.5) else {}
        return keys

    def density(self, largest: float) -> Section:
        shape, alpha = self._shape_of(DENSITIES), min(self.strength() / 10, largest)
        cutoff = self.scale(1, 2.5) if self.is_brief else self.scale(2, 6)
        if shape == "peak":
            return {"alpha": alpha, "frequency": cutoff / 2, "width": cutoff * self.dice.between(0.1, 1)}
        if shape == "table":
            rows = zip((0, 0.3, 0.8, 1.4, 2), (0, 0.6, self.dice.between(0.5, 2), 0.7, 0), strict=True)
            return {"table": [[cutoff * x, alpha * cutoff * y] for x, y in rows]}
        keys = {"ohmic": {}, "cubic": {"exponent": 3}}.get(shape, {"cutoff_shape": shape})
        return {"alpha": alpha, "cutoff": cutoff} | keys

    def reservoir(self, machine: Machine, name: str, part: str) -> Reservoir:
        dice, kind, lowering = self.dice, machine.parts[part], machine.lowering
        own, alike = lowering[part], [lowering[other] for other in machine.parts if machine.parts[other] == kind]
        keys = {"temperature": self.scale(0.3, 1.5)}
        is_needed = self.table == "waiting" and not machine.reservoirs
        if self.table != "response" and (dice.chance(WITHOUT_MEMORY) or is_needed):
            return self.dissipator(name, kind, alike if dice.chance(0.3) else [own])
        has_baths_only = machine.reservoirs and all(other.kind != "lead" for other in machine.reservoirs)
        if kind == "fermion" and self.style != "free" and dice.chance(0.6 if has_baths_only else 0.2):
            hopping = (alike[0].dag @ alike[-1]).plus_dag
            operators = dice.one_of([own.dag @ own], [0.5 * hopping], [0.5 * hopping], [a.dag @ a for a in alike])
            return Reservoir(name, "bath", keys | self.density(1), operators)
        operators = [own]
        if alike[1:]:
            mixed = own + dice.one_of(0.5, -1.0, 0.6j) * next(other for other in alike if other is not own)
            operators = dice.one_of([own], [own], [own], [mixed], alike, alike)
        if kind == "fermion":
            return Reservoir(name, "lead", keys | self.band(), operators)
        if kind == "oscillator":  # which must stay stable, and on a few levels
            level = machine.hamiltonian.matrix[1, 1].real
            keys = {"temperature": level * dice.between(0.05, 0.35)} | self.density(0.01)
            scale = max(place + size for place, size in golden_rule.features(Reservoir(name, "bath", keys, []))[1:])
            keys |= {"alpha": keys.get("alpha", 1) * min(1, 3 * level / scale)} if "alpha" in keys else {}
        else:
            keys |= self.density(1)
        if dice.chance(0.4):
            return Reservoir(name, "rotating", keys, operators)
        tilt = [0.5 * (own.dag @ own)] if kind == "spin" and dice.chance(0.3) else []
        return Reservoir(name, "bath", keys, [reduce(add, tilt, 0.5 * operator.plus_dag) for operator in operators])

    def dissipator(self, name: str, kind: str, operators: list[Operator]) -> Reservoir:
        """An oscillator must stay on a few levels."""
        keys = {"rate": self.unit * self.strength(), "energy": (energy := self.scale())}
        keys |= {"temperature": energy * self.dice.between(0.1, 0.35 if kind == "oscillator" else 3)}
        if kind == "fermion" and self.dice.chance(0.5):
            keys |= {"chemical_potential": energy * self.signed(self.dice.between(0.2, 2))}
        return Reservoir(name, "dissipator", keys, operators)

    def with_reservoirs(self, machine: Machine) -> Machine:
        count = 2 if self.table in ("response", "efficiency") else self.dice.one_of(1, 1, 1, 2, 2, 2, 2, 3, 3, 3, 4)
        parts = list(machine.parts)
        for k, place in enumerate(self.dice.rng.permutation(len(self.names))[:count]):
            part = parts[k] if k < len(parts) and self.dice.chance(0.8) else self.dice.one_of(*parts)
            machine = replace(
                machine, reservoirs=[*machine.reservoirs, self.reservoir(machine, self.names[place], part)]
            )
        if self.table == "response":
            first, second = machine.reservoirs
            shared = {
                key: first.keys[key]
                for key in ("temperature", "chemical_potential")
                if key in first.keys and key in second.keys
            }
            machine = replace(machine, reservoirs=[first, replace(second, keys=second.keys | shared)])
        return machine

    # What keeps it out of equilibrium

    def with_jumps(self, machine: Machine) -> Machine:
        """Each part that no reservoir can empty has some, so that the steady state is as a rule unique."""
        jumps: list[tuple[float, Operator]] = []
        for name, own in machine.lowering.items():
            able = [other for other in machine.reservoirs if machine.parts[name] != "fermion" or other.kind != "bath"]
            is_touched = any(f"({name})" in L.text for reservoir in able for L in reservoir.operators)
            is_joined = (
                f"dag({next(iter(machine.lowering.values())).text}))*(" in machine.hamiltonian.text.rpartition("(e)")[0]
            )
            if self.dice.chance(0.17 if is_touched or is_joined else 0.8):
                pumping = [] if machine.parts[name] == "oscillator" else [own.dag]
                dephasing = [] if self.style == "free" else [own.dag @ own]
                chosen = {self.dice.one_of(own, *pumping), self.dice.one_of(own, *pumping, *dephasing)}
                jumps += [
                    (self.unit * self.strength(), operator)
                    for operator in (own, *pumping, *dephasing)
                    if operator in chosen
                ]
        return replace(machine, jumps=jumps)

    def with_shapes(self, machine: Machine, period: float, is_periodic: bool) -> Machine:
        dice = self.dice
        times = (period * np.array([0, 1, 3, 5, 8]) / 8).tolist()
        trapezoid: Section = {
            "shape": "table",
            "table": [[t, x] for t, x in zip(times, (0.3, 1, 1, 0.3, 0.3), strict=True)],
        }
        trapezoid |= {"period": period} if is_periodic else {}
        sine = {"shape": "sin", "frequency": 2 * np.pi / period}
        has_drive, has_switch = dice.one_of((True, False), (True, False), (False, True), (True, True))
        if has_drive:
            name, own = next(iter(machine.lowering.items()))
            operator = (
                dice.one_of(own.dag @ own, 0.5 * own.plus_dag) if machine.parts[name] == "spin" else own.dag @ own
            )
            amplitude = self.unit * dice.between(0.1, 1)
            machine = replace(
                machine, drives=[(dice.one_of(sine, sine, trapezoid) | {"amplitude": amplitude}, operator)]
            )
        if has_switch:
            first, *others = machine.reservoirs
            machine = replace(
                machine,
                reservoirs=[replace(first, keys=first.keys | {"switch": dice.one_of(sine, trapezoid)}), *others],
            )
        return replace(machine, period=period if is_periodic else 0.0)

    def with_operations(self, machine: Machine, span: float, is_periodic: bool) -> Machine:
        """A quadratic model gets a rotation. Any other may also get a measurement, and feedback or a reset after it."""
        dice, ((name, own), *_) = self.dice, machine.lowering.items()
        number, last = own.dag @ own, list(machine.lowering.values())[-1]
        first, second = ({"at": share * span} | ({"period": span} if is_periodic else {}) for share in (0.3, 0.7))
        is_alike = len(set(machine.parts.values())) == 1 and "oscillator" not in machine.parts.values()
        turn = dice.between(0.3, 2) * (dice.one_of(number, (own.dag @ last).plus_dag) if is_alike else number)
        rotation, unitary = {"apply": f"exp(-1j*({turn.text}))"}, expm(-1j * turn.matrix)
        if self.style == "free" or dice.chance(0.2):
            return replace(machine, operations=[Operation(first | rotation, [unitary], turn=turn.matrix)])
        filled, sharpness = number.matrix, dice.one_of(1.0, 1.0, 0.8)
        empty = np.eye(len(filled)) - filled
        kraus = [sharpness**0.5 * a + (1 - sharpness) ** 0.5 * b for a, b in ((empty, filled), (filled, empty))]
        reading = {"measure": number.text} if sharpness == 1 else {"kraus": [matrix.real for matrix in kraus]}
        keys, maps = dice.one_of(
            (rotation, [unitary]),
            ({"apply": own.plus_dag.text}, [own.plus_dag.matrix]),
            ({"reset": {name: "down" if machine.parts[name] == "spin" else 0}}, [empty, own.matrix]),
        )
        feedback = Operation(dice.one_of(first, second) | keys | {"if": "m > 0.5"}, maps, after=1)
        given = dice.one_of(0, 1) if self.table in ("cumulants", "chi", "covariance") and dice.chance(0.4) else None
        return replace(machine, operations=[Operation(first | reading | {"name": "m"}, kraus), feedback], given=given)

    # What is asked

    def question(self) -> Question:
        dice, table, machine = self.dice, self.table, self.with_reservoirs(self.system())
        machine = machine if table in ("response", "efficiency") else self.with_jumps(machine)
        end = dice.between(1, 4) / self.unit
        if self.style == "weak":
            end = dice.between(0.3, 3) / max(
                own.keys.get("gamma", own.keys.get("rate", 10 * self.unit * own.keys.get("alpha", 1e-4)))
                for own in machine.reservoirs
            )
        is_steady = table in STEADY or table == "correlation"
        may_vary = {"free": not is_steady, "weak": table in STEADY, "any": True}[self.style]
        may_vary &= table not in ("response", "noise_spectrum") and (table, self.style) != ("waiting", "weak")
        if may_vary and dice.chance(0.7 if self.style == "any" else 0.25):
            machine = self.with_shapes(machine, dice.between(2, 8) / self.unit if is_steady else end, is_steady)
        may_operate = {"free": not is_steady, "weak": not machine.period, "any": True}[self.style]
        if may_operate and table not in ("response", "noise_spectrum") and dice.chance(OPERATED):
            machine = self.with_operations(machine, machine.period or end, is_steady)
        counted = machine.reservoirs[0] if table == "waiting" else dice.one_of(*machine.reservoirs)
        may_work = not machine.jumps and (
            machine.period
            or (is_steady and machine.operations)
            or (not is_steady and machine.start is None and self.style != "weak")
        )
        of = dice.one_of(
            "heat",
            "heat",
            *["particles", "particles", "energy"] * (counted.kind != "bath"),
            *["work", "work"] * bool(may_work and "_spectrum" not in table),
        )
        of = "particles" if table == "noise_spectrum" else of
        counting: Section = {"bath": counted.name, "of": of} | ({"steady": True} if table in STEADY else {})
        quantum = 1.0 if of == "particles" else max(own.temperature for own in machine.reservoirs)
        frequencies = sorted(
            {
                self.unit * (dice.between(0.2, 2.5) * (dice.one_of(1, -1) if counted.kind == "lead" else 1))
                for _ in range(3)
            }
        )
        counting |= {
            "steady": {"cumulants": dice.one_of(2, 2, 4)},
            "theta": {
                "s": [self.signed(dice.between(0.3, 5) if of == "particles" else dice.between(0.1, 0.8) / quantum)]
            },
            "efficiency": {"efficiencies": [dice.between(0.1, 1.5)]},
            "waiting": {"waiting": True},
            "chi": {"u": [dice.between(0.3, 1.5) / (1.0 if of == "particles" else self.unit)]},
        }.get(table, {})
        counting |= {"joint": True} if table in ("covariance", "steady_covariance", "response") else {}
        counting |= {"frequencies": frequencies} if "spectrum" in table else {}
        if table == "noise_spectrum":  # on the scale of the rates, at which a master equation holds
            counting |= {"spectra": [table], "frequencies": sorted({dice.between(0.3, 10) / end for _ in range(3)})}
        lowering = dice.one_of(*machine.lowering.values())
        pairs = [(lowering, lowering.dag), (lowering.dag, lowering)]
        triples = [(lowering.dag, lowering.dag @ lowering, lowering)] if table == "correlation" else []
        pair = dice.one_of(*pairs, *triples) if table in ("spectrum", "correlation") else None
        times = np.linspace(0, end, 3) if table in (*IN_TIME, "waiting") else np.empty(0)
        return Question(machine, {"steady": True} if table == "machine" else counting, times, pair)
