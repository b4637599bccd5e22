"""⟨exp(sQ)⟩ over time, which is χ at u = −is. Jarzynski's equality is one value of it.

It is computed with the real field built into the reservoirs. No tail of P(Q) has to be integrated.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.journal import Journal
from hpcheat.engines.method import Purpose
from hpcheat.engines.quantities.base import Bars, Measure, Measures, Run
from hpcheat.engines.quantities.kind import Kind, Listed, Recipe, Rows, Stored, Unit, on_grid, where
from hpcheat.engines.quantities.transient import Transient
from hpcheat.engines.refinement import Refinement
from hpcheat.engines.solve.over_time import chi_with_a_field_built_in
from hpcheat.model import tilt as tilts
from hpcheat.model.counted import Counted
from hpcheat.model.needs import Need
from hpcheat.model.samples import Samples, stored


@dataclass(frozen=True, eq=False)
class AverageSamples(Samples):
    kind = "exponential_average"
    outer_axes = ("s",)
    exponential_average: Array = stored("t", meaning="the mean of exp(sQ)")
    exponential_average_error: Array = stored("t", meaning="the error bar on exponential_average")


class ExponentialAverage(Transient):
    samples, principal = AverageSamples, "average"

    def why_undefined(self) -> str:
        if self.model.in_equilibrium:
            return "⟨exp(sW)⟩ is computed only from a product state, such as `thermal`"
        return tilts.why_no_average(self.point, *self.fields)

    def exact(self) -> Samples | None:
        if self.model.given or (self.fields[0] and self.has_something_to_count):
            return None
        return AverageSamples(np.ones(len(self.times)), np.zeros(len(self.times)))

    def evaluate(self, refinement: Refinement, previous: Run | None, journal: Journal) -> Run:
        (s,), solver = self.fields, self.solver(refinement, journal.tick)
        purpose = Purpose(self.horizon(0), tilt=tilts.from_the_start(self.model, self.point.counted, s))
        prepared, of_work = self.prepared(refinement, purpose, journal.tick), -1j * s if self.point.counts_work else 0
        average, shortest_step = chi_with_a_field_built_in(prepared.backend, of_work, self.times, solver, journal)
        if self.model.given:
            average = self.on_the_condition(average, refinement, journal)
        return Run(AverageSamples(average.real), prepared.used(shortest_step))

    def real_fields(self, pilot: Run) -> Counted:
        return tilts.from_the_start(self.model, self.point.counted, *self.fields).fields

    def fault(self, run: Run[AverageSamples]) -> str:
        values = run.samples.exponential_average
        values = values[~np.isnan(values)] if self.model.given else values
        return "" if np.all((values > 0) & (values < math.inf)) else "the average is not positive and finite"

    def measures(self, run: Run[AverageSamples]) -> Measures:
        values = self.where_defined(run.samples.exponential_average)
        return {"average": Measure(values, abs(values), is_timed=True)}

    def stored(self, runs: list[Run], bars: Bars) -> AverageSamples:
        return replace(runs[0].samples, exponential_average_error=bars["average"])


def average_rows(stored: Stored) -> Rows:
    """A value that diverges has an empty row."""
    samples, usable = stored.samples(AverageSamples), stored.usable[stored.slots("exponential_average")]
    columns = {"value": samples.exponential_average.T, "error": samples.exponential_average_error.T}
    return where(on_grid({"t": stored.times, "s": stored.axis("s")}, columns), np.tile(usable, len(stored.times)))


EXPONENTIAL_AVERAGE = Kind(
    AverageSamples,
    ExponentialAverage,
    (Need.AVERAGES,),
    {"exponential_average": Recipe(average_rows, ("t", "s"), units={"s": Unit(counted=-1)})},
    listed=Listed("counting.s", "s", "average at "),
)
