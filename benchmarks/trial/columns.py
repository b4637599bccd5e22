"""From what a judge can compute to the cells of the tables, by the definitions of the manual."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import brentq

from trial.case import CUMULANTS, RATES, Array, Section
from trial.machine import Count, Machine, Operator, combined

SAFETY = 3.0  # on the distance of a judge's variants from it


class Cell(NamedTuple):
    """The column "value" stands for re + i im."""

    table: str
    column: str
    at: tuple[tuple[str, Any], ...] = ()


Cells = Iterator[tuple[Cell, Any]]
Truth = dict[Cell, tuple[Any, float]]  # each value with the judge's own doubt


@dataclass(frozen=True, eq=False)
class Question:
    machine: Machine
    counting: Section
    times: Array  # empty in a steady state
    pair: tuple[Operator, ...] | None = None  # of the correlation "c", which may be of three

    @property
    def count(self) -> Count:
        return self.machine.count(self.counting.get("of", "heat"), self.counting["bath"])

    def settings(self) -> Section:
        settings = self.machine.settings() | {"counting": dict(self.counting)}
        if len(self.times):
            settings["time"] = {"end": float(self.times[-1]), "every": float(self.times[1])}
        if self.machine.given is not None:
            settings["counting"]["given"] = f"m == {self.machine.given}"
        if self.pair:
            settings["system"]["correlations"] = {"c": [operator.text for operator in self.pair]}
        return settings


def truth(question: Question, judge: Any) -> Truth:
    """A value is infinite where it diverges. One that the judge cannot give is left out."""
    central, *others = (dict(cells(question, own)) for own in (judge, *judge.variants()))
    values: Truth = {}
    for cell, value in central.items():
        if isinstance(value, str):
            values |= {cell: (value, 0.0)} if all(other.get(cell) == value for other in others) else {}
        elif np.isinf(value):
            values |= {cell: (math.inf, 0.0)} if cell.table != "response" else {}
        else:
            doubt = SAFETY * sum(abs(other.get(cell, math.nan) - value) for other in others)
            values |= {cell: (value, doubt + judge.relative_doubt * abs(value))} if np.isfinite(doubt) else {}
    return values


def cells(question: Question, judge: Any) -> Cells:
    counting = question.counting
    if counting.get("steady"):
        yield from _steady(question, judge) if "bath" in counting else _machine(question.machine, judge)
        yield from _rare(question, judge)
    if question.pair:
        yield from _correlations(question, judge)
    elif counting.get("waiting"):
        if hasattr(judge, "waiting"):
            clicks = question.machine.count("particles", counting["bath"])
            yield from _in_time(question, "waiting_times", "density", judge.waiting(clicks))
    elif len(question.times):
        yield from _over_time(question, judge)


def _covariances(machine: Machine, judge: Any, has_work: bool, is_steady: bool) -> dict[tuple[str, str], Array]:
    """From the variances of sums and differences. The work is the energy of all reservoirs and of the system."""

    def variance(count: Count, system: float) -> Array:
        return (judge.rates(count, 2) if is_steady else judge.cumulants(count, system))[1]

    counts = {f"heat_{own.name}": (machine.count("heat", own.name), 0.0) for own in machine.reservoirs}
    counts |= {
        f"particles_{own.name}": (machine.count("particles", own.name), 0.0)
        for own in machine.reservoirs
        if own.kind != "bath"
    }
    counts |= {"work": (machine.count("work"), 1.0)} if has_work else {}
    variances = {name: variance(*count) for name, count in counts.items()}
    sizes = {name: float(np.sqrt(abs(value).max())) for name, value in variances.items()}
    pairs = {(name, name): value for name, value in variances.items()}
    for a, b in combinations_with_replacement([name for name in counts if 0 < sizes[name] < math.inf], 2):
        if a != b:
            total = combined((1 / sizes[a], counts[a][0]), (1 / sizes[b], counts[b][0]))
            both = variance(total, counts[a][1] / sizes[a] + counts[b][1] / sizes[b])
            pairs[a, b] = sizes[a] * sizes[b] * (both - variances[a] / sizes[a] ** 2 - variances[b] / sizes[b] ** 2) / 2
            if hasattr(judge, "joint_slip"):
                pairs[a, b] += judge.joint_slip(counts[a][0], counts[b][0], is_steady)
    return pairs


def _takes_work(machine: Machine) -> bool:
    """A dissipator's energy need not be that of H, as in a rotating frame, and the difference is work."""
    return bool(machine.period or machine.operations or machine.all_jumps) and not machine.jumps


def _steady(question: Question, judge: Any) -> Cells:
    machine, counting = question.machine, question.counting
    rates = judge.rates(question.count, counting.get("cumulants", 2))
    yield from ((Cell("steady", name), rate) for name, rate in zip(RATES, rates, strict=False))
    yield from ((Cell("steady_observables", name), judge.mean(name)) for name in machine.observables)
    if "spectra" in counting and hasattr(judge, "noise"):
        noises = judge.noise(question.count, np.array(counting["frequencies"]))
        for w, noise in zip(counting["frequencies"], noises, strict=True):
            yield Cell("noise_spectrum", "noise", (("omega", w),)), noise
    elif "frequencies" in counting and hasattr(judge, "current_by_mode") and counting.get("of") != "work":
        densities = judge.current_by_mode(question.count, np.array(counting["frequencies"]))
        for w, density in zip(counting["frequencies"], densities, strict=True):
            yield Cell("current_spectrum", "density", (("omega", w),)), density
    if not counting.get("joint"):
        return
    pairs = _covariances(machine, judge, _takes_work(machine), is_steady=True)
    for (first, second), value in pairs.items():
        yield Cell("steady_covariance", "covariance", (("first", first), ("second", second))), value
    if (
        len({(own.kind, own.temperature, own.potential) for own in machine.reservoirs}) == 1
        and len(machine.reservoirs) == 2
    ):
        yield from _response(machine, pairs)


def _response(machine: Machine, pairs: dict[tuple[str, str], Array]) -> Cells:
    first = machine.reservoirs[0]
    heat, particles, temperature = f"heat_{first.name}", f"particles_{first.name}", first.temperature
    if first.kind != "lead":
        yield Cell("response", "thermal_conductance"), pairs[heat, heat] / (2 * temperature**2)
    elif (heat, particles) in pairs:
        conductance, seebeck = (
            pairs[particles, particles] / (2 * temperature),
            pairs[heat, particles] / pairs[particles, particles] / temperature,
        )
        thermal = pairs[heat, heat] / (2 * temperature**2) - conductance * seebeck**2 * temperature
        merit = conductance * seebeck**2 * temperature / thermal
        columns = {"conductance": conductance, "seebeck": seebeck, "thermal_conductance": thermal, "zt": merit}
        yield from ((Cell("response", name), value) for name, value in columns.items())


def _machine(machine: Machine, judge: Any) -> Cells:
    row, leads = dict[str, Any](), [own for own in machine.reservoirs if own.kind in ("lead", "dissipator")]
    for own in machine.reservoirs:
        row[f"current_{own.name}"], row[f"noise_{own.name}"] = judge.rates(machine.count("heat", own.name), 2)
    for own in leads:
        row[f"particles_{own.name}"], row[f"particles_noise_{own.name}"] = judge.rates(
            machine.count("particles", own.name), 2
        )
    if any("chemical_potential" in own.keys for own in leads):
        row["electrical_power"], row["electrical_power_noise"] = judge.rates(machine.count("electrical"), 2)
    if not machine.jumps:
        work, row["power_noise"] = judge.rates(machine.count("work"), 2) if _takes_work(machine) else (0.0, 0.0)
        currents = [row[f"current_{own.name}"] for own in machine.reservoirs]
        row["power"] = -work
        row["entropy_production"] = sum(
            q / own.temperature for q, own in zip(currents, machine.reservoirs, strict=True)
        )
        for own, current in zip(machine.reservoirs, currents, strict=True):
            row[f"uncertainty_ratio_{own.name}"] = (
                row["entropy_production"] * row[f"noise_{own.name}"] / (current**2 or math.nan)
            )
        if (power := row["power"] + row.get("electrical_power", 0.0)) > 0:
            by_temperature = [
                sum(q for q, own in zip(currents, machine.reservoirs, strict=True) if own.temperature == level)
                for level in {own.temperature for own in machine.reservoirs}
            ]
            row |= {"mode": "engine", "efficiency": power / (-sum(q for q in by_temperature if q < 0) or math.nan)}
        elif power < 0:
            row["mode"] = "no engine"
    yield from ((Cell("machine", name), value) for name, value in row.items())


def _rare(question: Question, judge: Any) -> Cells:
    for s in question.counting.get("s", ()):
        theta, current = judge.theta(question.count, s)
        yield Cell("generating_function", "theta", (("s", s),)), theta
        yield Cell("large_deviation", "current", (("s", s),)), current
        yield Cell("large_deviation", "rate", (("s", s),)), s * current - theta
    for efficiency in question.counting.get("efficiencies", ()):
        cold, hot = sorted(question.machine.reservoirs, key=lambda own: own.temperature)
        heats = [question.machine.count("heat", own.name) for own in (cold, hot)]
        excess = combined((-1.0, heats[0]), (efficiency - 1, heats[1]))
        yield (
            Cell("efficiency_fluctuations", "rate", (("efficiency", efficiency),)),
            -_least(judge, excess, 0.1 / hot.temperature),
        )


def _least(judge: Any, count: Count, step: float) -> float:
    """The least θ; NaN if it is not reached where θ is finite."""
    near, first = 0.0, judge.theta(count, 0.0)[1]
    if not np.isfinite(first):  # its sign then says nothing of the side on which θ is least
        return math.nan
    for far in -np.sign(first) * step * 1.6 ** np.arange(14):
        if not np.isfinite(slope := judge.theta(count, far)[1]):
            break
        if slope * first < 0:
            field = brentq(lambda s: judge.theta(count, s)[1], near, far, rtol=1e-4, xtol=1e-4 * step)
            return least if (least := judge.theta(count, field)[0]) < math.inf else math.nan
        near = far
    return math.nan


def _in_time(question: Question, table: str, column: str, values: Array, *at: tuple[str, Any]) -> Cells:
    for t, value in zip(question.times[1:].tolist(), values, strict=True):
        yield Cell(table, column, (*at, ("t", t))), value


def _correlations(question: Question, judge: Any) -> Cells:
    assert question.pair
    *first, later, earlier = (operator.matrix for operator in question.pair)
    if len(question.times) and hasattr(judge, "correlation"):
        yield from _in_time(question, "correlation", "value", judge.correlation(later, earlier, *first), ("name", "c"))
    if (frequencies := question.counting.get("frequencies")) and hasattr(judge, "spectrum"):
        for w, value in zip(frequencies, judge.spectrum(later, earlier, np.array(frequencies)), strict=True):
            yield Cell("spectrum", "value", (("name", "c"), ("omega", w))), value


def _over_time(question: Question, judge: Any) -> Cells:
    machine, counting = question.machine, question.counting
    is_work = counting.get("of") == "work"
    for name, values in zip(CUMULANTS, judge.cumulants(question.count, float(is_work)), strict=False):
        yield from _in_time(question, "cumulants", name, values)
    for name in machine.observables:
        yield from _in_time(question, "observables", name, judge.means(name))
    for outcome, probability in judge.probabilities().items() if hasattr(judge, "probabilities") else ():
        yield Cell("outcomes", "probability", (("outcome", outcome),)), probability
    for u in () if is_work else counting.get("u", ()):
        yield from _in_time(question, "chi", "value", judge.chi(question.count, u), ("u", u))
    if "frequencies" in counting and hasattr(judge, "heat_by_mode") and not is_work:
        densities = judge.heat_by_mode(question.count, np.array(counting["frequencies"]))
        for w, values in zip(counting["frequencies"], densities.T, strict=True):
            yield from _in_time(question, "heat_spectrum", "density", values, ("omega", w))
    if counting.get("joint"):
        has_work = machine.start is None and not machine.jumps
        for (first, second), values in _covariances(machine, judge, has_work, is_steady=False).items():
            yield from _in_time(question, "covariance", "covariance", values, ("first", first), ("second", second))
