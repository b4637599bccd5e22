"""The `machine` table: what a steady state does, from the heat of every bath and the work."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from hpcheat.analysis import outcomes, steady
from hpcheat.analysis.stored import StoredPoint
from hpcheat.analysis.table import Table
from hpcheat.config.grid import COUNTED
from hpcheat.config.study import Study
from hpcheat.engines.quantities.kind import Rows, where
from hpcheat.model.counted import Counted
from hpcheat.model.samples import SteadySamples
from hpcheat.model.system import Model
from hpcheat.statistics.identities import BAR_SLACK, FIRST_LAW, ROUNDING

JUMP_ROUNDING = 1e-12  # as a share of the flow in both directions; with less, rounding could name a mode
UNDETERMINED = "undetermined"
MODES = ("engine", "refrigerator", "heater", "accelerator", "conductor", UNDETERMINED)


@dataclass(frozen=True)
class Number:
    """A value and its bar. The bars of different baths' numbers are added, as their errors may conspire."""

    value: float
    error: float = 0.0

    def __add__(self, other: Number) -> Number:
        return Number(self.value + other.value, self.error + other.error)

    def __mul__(self, other: Number) -> Number:
        furthest = (abs(self.value) + self.error) * (abs(other.value) + other.error)
        return Number(self.value * other.value, furthest - abs(self.value * other.value))

    def __truediv__(self, other: Number) -> Number:
        """Undefined if the divisor may be zero."""
        if not other.sign:
            return UNDEFINED
        ratio = self.value / other.value
        return Number(ratio, (self.error + abs(ratio) * other.error) / (abs(other.value) - other.error))

    def __neg__(self) -> Number:
        return Number(-self.value, self.error)

    @property
    def sign(self) -> int:
        """0 if the bar leaves it open."""
        return 0 if not abs(self.value) > np.nan_to_num(self.error, posinf=np.inf) else int(np.sign(self.value))


UNDEFINED, ZERO = Number(math.nan, math.nan), Number(0.0)


@dataclass(frozen=True)
class Verdict:
    mode: str
    efficiency: Number = UNDEFINED
    carnot: float = math.nan
    note: str = ""


def is_a_machine(study: Study) -> bool:
    """One bath without a drive only comes to rest."""
    model = study.point(0).model
    return len(study.bath_names) > 1 or bool(model.shapes)


def bath_rows(stored: StoredPoint) -> Rows:
    """What one point of a machine knows."""
    (slot,), samples = stored.layout.slots["steady"], stored.samples(SteadySamples)
    runs = {"power": -samples.work_rates[:, :1], "power_noise": samples.work_rates[:, 1:]}
    for name, rates in (("particles", samples.particle_rates), ("electrical_power", samples.electrical_rates)):
        runs |= (
            {name: rates[:, :1], f"{name}_noise": rates[:, 1:]} if stored.model.leads + stored.model.dissipators else {}
        )
    if stored.model.operations:
        runs |= {"operation_power": -samples.operation_power[:, None], "information": outcomes.information_rate(stored)}
    rows = stored.with_errors(runs, slot, timed=False)
    return steady.rates_of(stored) | where(rows | {"converged": stored.converged[[slot]]}, stored.usable[[slot]])


def merged(table: Table) -> Table:
    """One row for each set of points that differ only in the counted bath, and are all there."""
    study, names = table.study, table.study.bath_names
    axis = list(study.axes).index(COUNTED) if COUNTED in study.axes else None
    indices = np.arange(study.size).reshape(study.shape)
    groups = (indices if axis is None else np.moveaxis(indices, axis, -1)).reshape(-1, len(names))
    complete = np.flatnonzero(np.isin(groups, table.points).all(axis=1))
    rows = [_row(table, names, groups[k].tolist()) for k in complete]
    template = rows[0] if rows else _row(table, names, groups[0].tolist())
    columns = {name: np.array([row[name] for row in rows], type(value)) for name, value in template.items()}
    return Table(study.without_counted_bath, {}, complete, columns, table.warnings)


def _row(table: Table, names: list[str], indices: list[int]) -> dict[str, float | str | bool]:
    models = [table.study.point(index).model for index in indices]
    rows = {model.counted.name: table.rows_of(index) for model, index in zip(models, indices, strict=True)}

    def number(bath: str, column: str) -> Number:
        found = rows[bath]
        return Number(float(found[column][0]), float(found[f"{column}_error"][0])) if len(found[column]) else UNDEFINED

    model, numbers = models[0], dict[str, Number]()
    temperatures = {contact.name: contact.bath.temperature for contact in model.contacts}
    currents = {name: number(name, "current") for name in names}
    carriers = {own.name for own in model.leads + model.dissipators}
    for own in model.dissipators:  # their currents are differences of the two kinds of jump, each with its rounding
        gross = number(own.name, "noise").value / (abs(own.per_jump(Counted({own.name: 1.0}))) or 1)
        currents[own.name] += Number(0.0, JUMP_ROUNDING * abs(gross))
    labels = _labels(names, [f"noise_{name}" for name in carriers])
    for name in names:
        numbers |= {f"current_{labels[name]}": currents[name], f"noise_{labels[name]}": number(name, "noise")}
    leads, electrical, electrical_noise = [own.name for own in model.terminals], ZERO, ZERO
    for name in (name for name in names if name in carriers):
        numbers[f"particles_{labels[name]}"] = number(name, "particles")
        numbers[f"particles_noise_{labels[name]}"] = number(name, "particles_noise")
    if leads:
        electrical, electrical_noise = number(leads[0], "electrical_power"), number(leads[0], "electrical_power_noise")
        numbers |= {"electrical_power": electrical, "electrical_power_noise": electrical_noise}
    power, power_noise = number(min(names), "power"), number(min(names), "power_noise")
    if not (model.period() or model.jumps):
        power = power_noise = ZERO
    elif not model.lindblad and math.isnan(power.value):  # as with a wide band that is switched, or a tensor network
        power = -sum(currents.values(), electrical)
    elif model.dissipators and power.value:
        power += Number(0.0, JUMP_ROUNDING * sum(abs(current.value) for current in currents.values()))
    flows = [currents[name] / Number(temperatures[name]) for name in names]
    production = UNDEFINED if model.lindblad else sum(flows, ZERO)
    numbers |= {"power": power, "power_noise": power_noise, "entropy_production": production}
    if model.operations:
        numbers |= {column: number(min(names), column) for column in ("operation_power", "information")}
    verdict = verdict_on(model, [(temperatures[name], currents[name]) for name in names], power + electrical)
    labels = _labels(names, ("power", *["electrical_power"] * bool(leads)))
    ratios = {labels[name]: (currents[name], number(name, "noise")) for name in names} | {"power": (power, power_noise)}
    ratios |= {"electrical_power": (electrical, electrical_noise)} if leads else {}

    row = _cells(numbers) | {"mode": verdict.mode} | _cells({"efficiency": verdict.efficiency})
    row["carnot"] = verdict.carnot
    for name, (current, noise) in ratios.items():
        row |= _cells({f"uncertainty_ratio_{name}": production * (noise / current / current)})
    has_converged, note = all(found["converged"].all() for found in rows.values()), verdict.note
    if has_converged and not model.lindblad and _breaks_the_first_law([power, electrical, *currents.values()]):
        has_converged, note = False, FIRST_LAW
        table.warnings.append(f"{FIRST_LAW} (At {table.study.name(indices[0])}.)")
    return row | {"converged": has_converged, "note": note}


def _breaks_the_first_law(flows: list[Number]) -> bool:
    """Whether the power and the currents, each from a task of its own, fail to add up to zero."""
    total = sum(flows, ZERO)
    return abs(total.value) > BAR_SLACK * total.error + ROUNDING * sum(abs(flow.value) for flow in flows)


def _labels(names: list[str], reserved: Iterable[str]) -> dict[str, str]:
    """What stands for each bath in a column's name. It gains `bath_` if it would take another column, or its error."""
    labels, taken = {}, {column for label in reserved for column in (label, f"{label}_error")}
    for name in sorted(names, key=lambda name: (len(name), name)):
        label = name
        while {label, f"{label}_error"} & taken or (label != name and label in names):
            label = f"bath_{label}"
        labels[name], taken = label, taken | {label, f"{label}_error"}
    return labels


def _cells(numbers: dict[str, Number]) -> dict[str, float | str | bool]:
    cells: dict[str, float | str | bool] = {}
    for name, number in numbers.items():
        cells |= {name: float(number.value), f"{name}_error": float(number.error)}
    return cells


def verdict_on(model: Model, baths: list[tuple[float, Number]], power: Number) -> Verdict:
    """`baths` are temperatures, each with the heat that its bath absorbs. The `power` includes the electrical one."""
    if model.lindblad:
        return Verdict(UNDETERMINED, note="the heat and the entropy of the Lindblad terms are not known")
    if not all(0 <= temperature < math.inf for temperature, _ in baths):
        return Verdict(UNDETERMINED, note="a reservoir has no positive temperature")
    verdict = _thermal_verdict(model, baths, power)
    has_a_demon = any(operation.name or operation.hides_entropy for operation in model.operations)
    return replace(verdict, carnot=math.nan) if has_a_demon else verdict


def _thermal_verdict(model: Model, baths: list[tuple[float, Number]], power: Number) -> Verdict:
    temperatures = sorted({temperature for temperature, _ in baths})
    heats = {level: sum((q for temperature, q in baths if temperature == level), ZERO) for level in temperatures}
    is_driven = bool(model.period()) or len({lead.bath.chemical_potential for lead in model.terminals}) > 1
    is_driven |= bool(model.dissipators and power.sign)  # as in a rotating frame
    coldest, hottest = temperatures[0], temperatures[-1]
    if is_driven and not power.sign:
        return Verdict(UNDETERMINED, note="the power is zero within its error")
    if power.sign > 0:
        taken = sum((-q for q in heats.values() if q.value < 0), ZERO)
        return _rated("engine", power / taken, 1 - coldest / hottest if hottest else math.nan)
    if not heats[coldest].sign:
        return Verdict(UNDETERMINED, note="the heat of the coldest bath is zero within its error")
    if heats[coldest].sign < 0:
        sink = min((level for level, q in heats.items() if q.value > 0), default=math.nan)
        spent = sum((-q for level, q in heats.items() if level > sink and q.value < 0), -power)
        lift = coldest / (sink - coldest)  # Carnot's, if work drives it; heat from the hottest bath is worth less
        return _rated("refrigerator", -heats[coldest] / spent, lift if is_driven else lift * (1 - sink / hottest))
    if not is_driven:
        return Verdict("conductor")
    if any(q.sign < 0 for q in heats.values()):
        return Verdict("accelerator")
    if all(q.sign > 0 for q in heats.values()):
        return Verdict("heater")
    return Verdict(UNDETERMINED, note="the heat of a hotter bath is zero within its error")


def _rated(mode: str, efficiency: Number, carnot: float) -> Verdict:
    note = "the efficiency is undefined: what is spent is zero within its error" * math.isnan(efficiency.value)
    return Verdict(mode, efficiency, carnot, note)
