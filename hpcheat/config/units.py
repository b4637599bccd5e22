"""Units. Inside, energies are in the user's unit, and ħ = k_B = 1 gives the natural units of everything else."""

from __future__ import annotations

import math
import re
from collections.abc import Collection
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Literal

from scipy import constants

from hpcheat.config.text import scalars
from hpcheat.model.spectral import KEY_RULES

Measure = Literal["plain", "energy", "temperature", "rate", "time", "inverse energy"]
POWERS: dict[Measure, int] = {"plain": 0, "energy": 1, "temperature": 1, "rate": 1, "time": -1, "inverse energy": -1}

SECONDS = {"fs": 1e-15, "ps": 1e-12, "ns": 1e-9, "µs": 1e-6, "ms": 1e-3, "s": 1.0}
JOULES = {
    **{"eV": constants.e, "meV": 1e-3 * constants.e, "µeV": 1e-6 * constants.e},
    **{"K": constants.k, "mK": 1e-3 * constants.k, "cm^-1": 100 * constants.h * constants.c},
    **{"MHz": 1e6 * constants.h, "GHz": 1e9 * constants.h, "THz": 1e12 * constants.h},
    **{"rad/ps": 1e12 * constants.hbar, "rad/ns": 1e9 * constants.hbar},
}
SPELLINGS = {
    **{name.lower(): name for name in (*JOULES, *SECONDS)},
    **{name: name for name in JOULES},
    **{f"{micro}{rest}": f"µ{name}" for micro in "uμ" for rest, name in (("eV", "eV"), ("ev", "eV"), ("s", "s"))},
    **dict.fromkeys(("cm-1", "cm**-1", "cm⁻¹"), "cm^-1"),
}

_BOSONS, _LEAD = r"(bath|baths\.[^.]+)", r"leads\.[^.]+"
_DISSIPATOR, _OPERATION = r"dissipators\.[^.]+", r"system\.operations(\.\d+)?"
_BATH = rf"({_BOSONS}|{_LEAD}|{_DISSIPATOR})"
_SHAPE, _DENSITY = rf"(system\.drive(\.\d+)?|{_BATH}\.switch)(\.guess)?", rf"{_BOSONS}(\.terms(\.\d+)?)?"
NUMBERS: dict[str, Measure] = {  # every key that takes numbers, by a pattern for its path
    rf"system\.(bias|tunnelling|drive(\.\d+)?\.amplitude)|{_SHAPE}\.frequency": "energy",
    **{rf"{_DENSITY}\.{name}": rule.measure for name, rule in KEY_RULES.items() if not rule.choices},
    rf"{_DENSITY}\.points|counting\.frequencies": "energy",
    rf"{_BATH}\.temperature": "temperature",
    rf"system\.lindblad(\.\d+)?\.rate|{_DENSITY}\.rate": "rate",
    rf"{_DENSITY}\.(reorganisation_energy|at|strength)": "energy",
    rf"{_LEAD}\.(gamma|bandwidth|centre|chemical_potential)": "energy",
    rf"{_DISSIPATOR}\.(energy|chemical_potential)": "energy",
    rf"{_DISSIPATOR}\.rate": "rate",
    rf"{_OPERATION}\.(at|period)": "time",
    rf"{_DENSITY}\.quality|{_DISSIPATOR}\.occupation": "plain",
    rf"{_SHAPE}\.(start|stop|centre|width|period|points)|time\.(end|every)|numerics\.(dt|memory_time)": "time",
    rf"{_BATH}\.beta|counting\.(u|s)|numerics\.derivative_step": "inverse energy",
    rf"{_SHAPE}\.(knots|between(\.\d+)?|first|last|guess\.amplitude)": "plain",
    rf"{_SHAPE}\.phase|counting\.(cumulants|efficiencies)": "plain",
    r"numerics\.(accuracy|memory_steps|precision|max_bond)": "plain",
}
MATRICES: dict[str, Measure] = {
    r"system\.hamiltonian": "energy",
    rf"system\.(initial_state|(drive|lindblad)(\.\d+)?\.operator)|{_BATH}\.coupling(s\.\d+)?": "plain",
    rf"{_OPERATION}\.(apply|measure|reset|kraus\.\d+)": "plain",
    r"system\.(observables\.[^.]+|correlations\.[^.]+\.\d+)": "plain",
}
TABLES: dict[str, tuple[Measure, Measure]] = {
    rf"{_SHAPE}\.table": ("time", "plain"),
    rf"({_DENSITY}|{_LEAD})\.table": ("energy", "energy"),
}
FUNCTIONS: dict[str, Measure] = {rf"{_SHAPE}\.shape": "time", rf"{_DENSITY}\.function": "energy"}  # of their variable


@dataclass(frozen=True)
class Key:
    """What a key's numbers measure."""

    form: Literal["number", "matrix", "table", "function"]
    measure: Measure
    second: Measure  # of a table's further columns


@lru_cache(maxsize=4096)
def key(path: str) -> Key | None:
    found = [Key("number", measure, measure) for name, measure in NUMBERS.items() if re.fullmatch(name, path)]
    found += [Key("matrix", measure, measure) for name, measure in MATRICES.items() if re.fullmatch(name, path)]
    found += [Key("table", *measures) for name, measures in TABLES.items() if re.fullmatch(name, path)]
    found += [Key("function", measure, measure) for name, measure in FUNCTIONS.items() if re.fullmatch(name, path)]
    return found[0] if found else None


def named(typed: Any, choices: Collection[str]) -> str:
    """Only an unambiguous change of case is forgiven: MeV is not meV."""
    if (name := SPELLINGS.get(str(typed).strip(scalars.QUOTES))) not in choices:
        raise ValueError(f"is {scalars.shown(typed)}, which is not a unit for it. Choose from {', '.join(choices)}.")
    return str(name)


def measure_of(name: str) -> Measure:
    return "time" if name in SECONDS else "temperature" if name in ("K", "mK") else "energy"


@dataclass(frozen=True)
class Units:
    """These are the units of an input. Without a unit of energy there are none."""

    energy: str = ""
    time: str = ""
    temperature: str = ""

    def natural(self, name: str) -> float:
        """One of a named unit, in natural units."""
        joules = JOULES[self.energy]
        return SECONDS[name] * joules / constants.hbar if name in SECONDS else JOULES[name] / joules

    def size(self, measure: Measure) -> float:
        """A bare 1 of this measure, in natural units."""
        name = {"temperature": self.temperature, "time": self.time, "rate": self.time}.get(measure)
        return self.natural(name) ** (-1 if measure == "rate" else 1) if name else 1.0

    def converted(self, size: float, power: float, measure: Measure) -> float:
        """A natural size with this power of an energy, in the coherent units that go with a bare `measure`."""
        return float(f"{size / math.pow(self.size(measure), power * POWERS[measure]):.15g}")

    def label(self, energy: int = 0, time: int = 0) -> str:
        """Return the unit of a quantity with these powers. It is empty without units."""
        parts = [(self.energy, energy), (self.time, time)] if self.time else [(self.energy, energy - time), ("ħ", time)]

        def product(sign: int) -> str:
            return " ".join(_raised(name, sign * power) for name, power in parts if sign * power > 0)

        above, below = product(1), product(-1)
        below = f"({below})" if re.search(r"[ /]", below) and below[0] != "(" else below
        return "" if not self.energy else f"{above or 1}/{below}" if below else above

    def attributes(self) -> dict[str, str]:
        """Return the units as the attributes of a file or a dataset."""
        measures: tuple[Measure, ...] = ("energy", "time", "temperature") if self.energy else ()
        return {f"{measure}_unit": self.label_of(measure) for measure in measures}

    def label_of(self, measure: Measure) -> str:
        if measure == "temperature" and self.temperature:
            return self.temperature
        in_time = measure in ("time", "rate")
        return self.label(time=-POWERS[measure]) if in_time else self.label(energy=POWERS[measure])


def _raised(name: str, power: int) -> str:
    return name if power == 1 else f"{name if name.isalpha() else f'({name})'}{'⁰¹²³⁴⁵⁶⁷⁸⁹'[power]}"
