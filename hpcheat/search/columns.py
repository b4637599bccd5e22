"""The columns that a goal names, from the numbers that an engine reads off one point."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping

from hpcheat.analysis import machine
from hpcheat.analysis.columns import dimension
from hpcheat.analysis.machine import Number
from hpcheat.arrays import Array
from hpcheat.config.columns import ORDERS
from hpcheat.config.points.point import observables
from hpcheat.config.points.view import View
from hpcheat.config.study import Study
from hpcheat.model.operators import SPIN_NAMES, spin
from hpcheat.model.point import Point
from hpcheat.model.readout import Question, Readout

Read = Callable[[Readout], float]
# The start of a machine's column, before a reservoir's name. The longer of two that begin alike comes first.
OF_A_RESERVOIR = {
    "current_": ("heat", 1),
    "noise_": ("heat", 2),
    "particles_noise_": ("particles", 2),
    "particles_": ("particles", 1),
}


class Columns:
    """The columns of the study's goal, at one point."""

    def __init__(self, study: Study, view: View, point: Point):
        assert study.goal
        self.point, self.model = point, point.model
        self.tables = {name: study.tables_of_columns[name] for name in study.goal.columns}
        self.temperatures = {contact.name: contact.bath.temperature for contact in self.model.contacts}
        asked: dict[Readout, float] = {}
        self._values(lambda readout: asked.setdefault(readout, 1.0))
        operators: dict[str, Array] = {name: spin(name, self.model.dimension) for name in SPIN_NAMES}
        operators |= observables(view, self.model.dimension)
        self.question = Question(
            point, tuple(asked), {own.name: operators[own.name] for own in asked if own.of == "observable"}
        )

    def values(self, readouts: Array) -> dict[str, float]:
        """In the units of their tables, from the value of each of the question's readouts."""
        known: Mapping[Readout, float] = dict(zip(self.question.readouts, readouts.tolist(), strict=True))
        return self._values(known.__getitem__)

    def _values(self, read: Read) -> dict[str, float]:
        unit = self.point.time_unit
        return {
            name: self._value(table, name, read) / unit ** dimension(table, name)[1]
            for name, table in self.tables.items()
        }

    def _value(self, table: str, name: str, read: Read) -> float:
        if table.endswith("observables") or name in SPIN_NAMES:
            return read(Readout("observable", name))
        if table == "machine":
            return self._of_the_machine(name, read)
        if table == "response":
            return read(Readout("response", name))
        if name in ORDERS:
            of = self.point.counted.of
            return read(Readout(of, self.model.counted_name * (of != "work"), ORDERS[name]))
        if name == "fdr":
            return _ratio(
                self._value(table, "variance", read), self.point.temperature * self._value(table, "mean", read)
            )
        if name == "entropy_production":
            return read(Readout("entropy_change")) + self._entropy_flow(read)
        return read(Readout("work_done" if name == "work" else name))

    def _entropy_flow(self, read: Read) -> float:
        return sum(_ratio(read(Readout("heat", name)), temperature) for name, temperature in self.temperatures.items())

    def _of_the_machine(self, name: str, read: Read) -> float:
        if name in ("power", "power_noise", "electrical_power", "electrical_power_noise"):
            order = 1 + name.endswith("_noise")
            return (
                read(Readout("electrical", order=order)) if name.startswith("electrical") else self._power(order, read)
            )
        if name == "entropy_production":
            return self._entropy_flow(read)
        if name in ("operation_power", "information"):
            return read(Readout("information")) if name == "information" else -read(Readout("operation_energy"))
        if name in ("efficiency", "carnot"):
            power = self._power(1, read) + (read(Readout("electrical")) if self.model.terminals else 0.0)
            heats = [
                (temperature, Number(read(Readout("heat", own)))) for own, temperature in self.temperatures.items()
            ]
            verdict = machine.verdict_on(self.model, heats, Number(power))
            return verdict.carnot if name == "carnot" else verdict.efficiency.value
        if (own := name.removeprefix("uncertainty_ratio_")) != name:
            names = (
                (own, f"{own}_noise") if own in ("power", "electrical_power") else (f"current_{own}", f"noise_{own}")
            )
            current, noise = (self._of_the_machine(column, read) for column in names)
            return self._entropy_flow(read) * _ratio(noise, current**2)
        start = next(
            start
            for start in OF_A_RESERVOIR
            if name.startswith(start) and name.removeprefix(start) in self.temperatures
        )
        of, order = OF_A_RESERVOIR[start]
        return read(Readout(of, name.removeprefix(start), order))

    def _power(self, order: int, read: Read) -> float:
        """Return the power that is delivered, or its noise, as the `machine` table has them."""
        if not (self.model.period() or self.model.dissipators):
            return 0.0
        if not self.model.has_an_infinite_coupling:
            return (-1) ** order * read(Readout("work", order=order))
        return (
            -sum((read(Readout("heat", name)) for name in self.temperatures), read(Readout("electrical")))
            if order == 1
            else math.nan
        )


def _ratio(above: float, below: float) -> float:
    return above / below if below else math.nan
