"""A result stays the same, within its error bars, however its input is written. This needs no reference value."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterator
from copy import deepcopy
from typing import Any

import numpy as np

import hpcheat
from hpcheat.analysis.columns import dimension
from trial.case import Dice, Section
from trial.changes import CHANGES, Effect
from trial.outcome import Outcome

NOTHING = 1e-16  # a heat below this share of the temperature is what rounding leaves of zero
ROUNDING = 1e-7  # of a column, as a share of its largest value


def _model(dice: Dice, baths: int, levels: int = 0) -> Section:
    levels = levels or dice.one_of(2, 2, 3)
    state = dice.hermitian(levels)
    system = {
        "hamiltonian": dice.between(0.5, 2) * dice.hermitian(levels),
        "observables": {"o": dice.hermitian(levels)},
    }
    system["initial_state"] = state @ state / np.trace(state @ state)
    sections = {
        name: dice.density(dice.between(0.003, 0.1 / baths**2), dice.between(0.7, 2), ("ohmic", "gaussian", "peak"))
        | {"temperature": dice.between(0.3, 2), "coupling": dice.hermitian(levels)}
        for name in "ab"[:baths]
    }
    return {"system": system, "baths": sections, "counting": {}}


def _shape(dice: Dice, period: float) -> Section:
    pulse = {"shape": "gaussian", "centre": 0.4 * period, "width": period * dice.between(1e-5, 0.04), "period": period}
    rows = np.array([[0.05, 0], [0.2, 1], [0.6, 1], [dice.one_of(0.6, 0.8), 0]]) * [period, 1]
    sine = {"shape": "sin", "frequency": 2 * np.pi / period}
    return dice.one_of(sine, pulse, {"shape": "table", "table": rows, "period": period})


def _drive(settings: Section, dice: Dice, period: float, may_switch: bool = True) -> Section:
    system, drives = settings["system"], []
    for shape in (_shape(dice, period) for _ in range(dice.one_of(1, 2))):
        amplitude = dice.between(0.2, 0.8) / shape.get("width", 1)
        drives.append(shape | {"operator": dice.hermitian(len(system["hamiltonian"])), "amplitude": amplitude})
    system["drive"] = drives
    if may_switch and dice.chance(0.3):
        rows = np.array([[0.1, 0.2], [0.3, 1], [0.5, 1], [0.85, 0.2]]) * [period, 1]
        settings["baths"]["a"]["switch"] = {"shape": "table", "table": rows, "period": period}
    return settings


def _lose(settings: Section, dice: Dice, share: float) -> Section:
    if dice.chance(share):
        lowering = np.eye(len(settings["system"]["hamiltonian"]), k=-1)
        settings["system"]["lindblad"] = [{"operator": lowering, "rate": dice.between(0.1, 0.6)}]
    return settings


def _correlate(settings: Section, dice: Dice) -> Section:
    levels = len(settings["system"]["hamiltonian"])
    a, b = (dice.hermitian(levels) + 1j * dice.hermitian(levels) for _ in range(2))
    settings["system"]["correlations"] = {"first": [a.conj().T, a], "second": [a, b]}
    return settings | {"time": {"end": 2, "every": 1}, "counting": {"steady": True, "frequencies": [-1.1, 0.3, 0.9]}}


def heat(dice: Dice, driven: bool) -> Section:
    settings = _lose(_model(dice, dice.one_of(1, 2)), dice, 0.3) | {"time": {"end": 3, "every": 1}}
    settings["counting"] = {"cumulants": dice.one_of(2, 4), "u": 0.7, "frequencies": [0.5, 1.5]}
    return _drive(settings, dice, 2.5) if driven or dice.chance(0.5) else settings


def work(dice: Dice, driven: bool) -> Section:
    settings = _drive(_model(dice, 1), dice, 2.5) | {"time": {"end": 2, "every": 1}}
    settings["system"]["initial_state"] = dice.one_of("thermal", "equilibrium", "equilibrium")
    return settings | {"counting": {"of": "work", "cumulants": dice.one_of(2, 4), "u": 0.7}}


def machine(dice: Dice, driven: bool) -> Section:
    is_driven = driven or dice.chance(0.5)
    settings = _model(dice, 2, 2 * is_driven) | {"counting": {"steady": True, "cumulants": dice.one_of(2, 4)}}
    return _drive(settings, dice, dice.between(2, 4)) if is_driven else settings


def spectra(dice: Dice, driven: bool) -> Section:
    is_driven = driven or dice.chance(0.4)
    settings = _correlate(_lose(_model(dice, 1, 2 * is_driven), dice, 1 if is_driven else 0.5), dice)
    return _drive(settings, dice, dice.between(2, 4)) if is_driven else settings


def tempo(dice: Dice, driven: bool) -> Section:
    settings = _lose(_model(dice, 1, 2), dice, 0.3) | {"time": {"end": 1.2, "every": 0.4}, "counting": {"u": 0.4}}
    settings["numerics"] = {"engine": "tempo", "dt": 0.05, "precision": 80, "derivative_step": 0.03}
    return _drive(settings, dice, 1.0, may_switch=False) if driven or dice.chance(0.5) else settings


def rotating(dice: Dice, driven: bool) -> Section:
    settings: Section = _model(dice, 2, 2) | {
        "time": {"end": 2, "every": 1},
        "counting": {"u": 0.7, "steady": not driven},
    }
    baths: Section = settings["baths"]
    for bath in baths.values():
        bath |= {"rotating_wave": True, "coupling": np.eye(2, k=-1) + 0.2 * dice.hermitian(2)}
    return _drive(settings, dice, 2.5) if driven else settings


def leads(dice: Dice, driven: bool) -> Section:
    """Two orbitals that repel each other."""
    first, second = np.kron(np.eye(2, k=1), np.eye(2)), np.kron(np.diag([1, -1]), np.eye(2, k=1))
    hopping = dice.between(0.2, 0.7) * first.T @ second
    hamiltonian = np.diag([0, -0.3, 0.4, dice.between(0.5, 2)]) + hopping + hopping.T
    system = {"parts": {"d": {"fermion": True, "count": 2}}, "hamiltonian": hamiltonian, "initial_state": "mixed"}
    system |= {"observables": {"o": first.T @ first}}
    band, sections = dice.one_of({}, {"bandwidth": 3}, {"bandwidth": 3, "band_shape": "semicircle"}), {}
    for name, coupling, side in (("a", first, 1), ("b", second, -1)):
        sections[name] = band | {"gamma": dice.between(0.05, 0.3), "temperature": dice.between(0.4, 1)}
        sections[name] |= {"chemical_potential": side * dice.between(0.1, 0.8), "coupling": coupling}
    counting = {"of": dice.one_of("heat", "particles") if band else "particles", "u": 0.7, "steady": not driven}
    if driven:
        system["drive"] = [_shape(dice, 2.5) | {"operator": first.T @ first, "amplitude": 0.5}]
    return {"system": system, "baths": {}, "leads": sections, "time": {"end": 2, "every": 1}, "counting": counting}


KINDS: dict[str, Callable[[Dice, bool], Section]] = {
    kind.__name__: kind for kind in (heat, work, machine, spectra, tempo, rotating, leads)
}
PAIRS = [
    (kind, change)
    for kind in KINDS
    for change in CHANGES
    if (change != "shift_in_time" or kind in ("machine", "spectra")) and (kind, change) != ("leads", "functions")
]


def drawn(dice: Dice, kind: str = "", change: str = "") -> tuple[Section, Section, Effect]:
    """An input, the same written otherwise, and what that does to the tables."""
    kind, change = (kind, change) if kind else dice.one_of(*PAIRS)
    settings = KINDS[kind](dice, change in ("drive_in_two_terms", "shift_in_time"))
    changed = deepcopy(settings)
    return settings, changed, CHANGES[change](changed, dice)


def _columns(results: hpcheat.Results, effect: Effect, of: str) -> Iterator[tuple[str, Any, Any]]:
    """Each column's name, values and bars, in the unit and with the names that the input had before the change."""
    old_names = {new: old for old, new in effect.names.items()}

    def renamed(label: str) -> str:
        return re.sub(r"[^_]+$", lambda last: old_names.get(last[0], last[0]), label)

    for name in sorted(set(results.tables) - {"numerics"}):
        table = results.table(name)
        for axis in {"counting.bath", "name", "first", "second"} & set(table.dims):
            table = table.assign_coords({axis: list(map(renamed, table[axis].values))}).sortby(axis)
        table = table.sel(harmonic=slice(-16, 16)) if "harmonic" in table.dims else table
        for column in (column for column in map(str, table) if column not in ("error", "omega")):
            if (bars := table.get(f"{column}_error", table.get("error"))) is not None:
                energy, time = dimension(name, column, of)
                numbers = sum(
                    table[axis].str.startswith("particles") * 1 for axis in {"first", "second"} & set(table.dims)
                )
                unit = effect.energy ** (energy - time - numbers)
                yield f"{name}.{renamed(column)}", (table[column] / unit).values, (bars / unit).values


def compare(first: hpcheat.Results, second: hpcheat.Results, effect: Effect, outcome: Outcome, accuracy: float) -> None:
    """The second stands for the judge, with its bars for the doubt."""
    (other := Outcome(outcome.seed)).take_verdict(second)
    if not (first.complete and second.complete):
        return
    of, promised = (
        outcome.settings["counting"].get("of", "heat"),
        accuracy if outcome.converged and other.converged else math.inf,
    )
    sections = (outcome.settings.get(key, {}) for key in ("baths", "leads", "dissipators"))
    hottest = max((own.get("temperature", 0.0) for section in sections for own in section.values()), default=0.0)
    least = {"cumulants.mean": NOTHING * hottest, "cumulants.variance": NOTHING * hottest**2}
    least |= dict.fromkeys(("state.im", "steady_state.im"), 1e-14)  # the rounding of a matrix whose trace is 1
    after = {name: (values, bars) for name, values, bars in _columns(second, effect, of)}
    for name, values, bars in _columns(first, Effect(), of):
        if name in effect.altered or name.partition(".")[0] in effect.altered:
            continue
        others, other_bars = after[name]
        may_be_open = name.startswith(("machine.efficiency", "machine.uncertainty", "cumulants.fdr"))
        if values.shape != others.shape or ((np.isnan(values) != np.isnan(others)).any() and not may_be_open):
            outcome.wrongs += [f"{name} is empty in only one of two runs"] if math.isfinite(promised) else []
            continue
        rounding = ROUNDING * np.max(np.nan_to_num(abs(values)), initial=0)
        rounding += least.get(name, 0.0)
        for value, bar, twin, twin_bar in np.broadcast(values, bars, others, other_bars):
            if np.isfinite(bar + twin_bar):
                outcome.compare(name, value, bar, twin, twin_bar + rounding, promised)
