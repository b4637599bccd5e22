"""The usable samples of one point."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from hpcheat.arrays import Array
from hpcheat.engines.quantities.kind import Rows
from hpcheat.engines.registry import engine_of
from hpcheat.model.bath import PAPER_BANDWIDTH
from hpcheat.model.needs import Need
from hpcheat.model.record import Comparison
from hpcheat.model.samples import ChiSamples, CumulantSamples, Same
from hpcheat.statistics import cumulants, uncertainty
from hpcheat.storage.layout import HAS_DATA, Status
from hpcheat.storage.reader import Contents, reported

STENCIL_SAFETY = 4.0  # on the estimate of a stencil's error, which holds only to leading order


def has_a_bar(status: Array, report: Array) -> Array:
    """Mark the slots with a result. An early refinement has no error bar yet, and may be far off."""
    return np.isin(status, HAS_DATA) & ~((status == Status.PARTIAL) & np.isnan(reported(report, "achieved")))


def computed_orders(made_for: Array, asked: Array | int) -> Array:
    """Count the cumulants that may be read. The variance always comes with the mean."""
    orders = np.fmin(made_for, asked)
    return np.where(orders == 1, 2, orders)


class StoredPoint:
    def __init__(self, contents: Contents, index: int):
        self.contents, self.index, self.layout = contents, index, contents.layout
        self.study = self.layout.study
        self.point, self.position = self.study.point(index), self.study.position(index)
        self.model, self.times = self.point.model, self.layout.study.times[self.layout.time_index(self.point)]
        self.status, self.report = (contents.arrays[name][self.position] for name in ("status", "report"))
        self.is_by_field = engine_of(self.point).works_by_field  # so that each node of the stencil has a slot
        self.usable = np.isin(self.status, HAS_DATA) if self.is_by_field else has_a_bar(self.status, self.report)
        if self.study.goal and index not in self.study.optima:  # a job may have found that since the file was opened
            self.usable &= np.isin(range(len(self.usable)), self.layout.slots["search"])
        self.converged = (self.status == Status.DONE) & (self.reported("converged") == 1)
        self.warnings: list[str] = []

    def has_changed(self) -> bool:
        """Whether a job has written to this point since it was opened."""
        status, report = (self.contents.arrays[name][self.position] for name in ("status", "report"))
        return status.tobytes() + report.tobytes() != self.status.tobytes() + self.report.tobytes()

    def reported(self, item: str) -> Array:
        """One field of each slot's `Report`."""
        return reported(self.report, item)

    @property
    def notes(self) -> list[str]:
        """The note of each slot."""
        return [note.decode(errors="replace") for note in self.contents.arrays["note"][self.position]]

    def orders_in(self, slot: int) -> int:
        """The cumulants for which its samples were made. While a study grows, they may be fewer than are asked."""
        return int(computed_orders(self.reported("orders")[slot], self.point.orders))

    def samples(self, kind: type[Same]) -> Same:
        """At this point's own times."""
        arrays = self.contents.samples(kind, self.position).arrays()
        for name, declaration in kind.declarations().items():
            if name in arrays and "t" in declaration.axes:
                before = (slice(None),) * (len(kind.outer_axes) + declaration.axes.index("t"))
                arrays[name] = arrays[name][(*before, self.layout.time_index(self.point))]
        return kind(**arrays)

    @cached_property
    def cumulant_runs(self) -> Array:
        """(run, order, time), with at least the variance. NaN until every node of the stencil is there."""
        orders, nodes = max(2, self.point.orders), self.layout.slots["cumulants"]
        runs = np.full((uncertainty.RUNS, orders, len(self.times)), math.nan)
        samples, divergent = self.samples(CumulantSamples), self.point.divergent_order()
        fields, is_by_field = samples.stencil_u, self.is_by_field
        if is_by_field:
            ready = int(np.argmin(np.r_[self.usable[nodes], False]))
            fields, known = fields[:, :ready], min(orders, 2 * (ready - 2))
        else:
            known = self.orders_in(0) * self.usable[0]
        if known > 0 and np.isfinite(samples.cumulants).any():
            runs[:, :known] = samples.cumulants[:, :known]
        elif known > 0:  # the tempo engine stores only its stencil, as did all before format version 4
            log_chi = cumulants.logarithm(samples.stencil_chi.swapaxes(0, 1)).swapaxes(0, 1)
            runs[:, :known] = cumulants.of_runs(fields, log_chi, known, divergent)
        if known > 0 and is_by_field:  # one node fewer errs more, by about the square of the last u times the energy
            cruder = cumulants.from_logarithm(fields[0, :-1], log_chi[0, : ready - 1], known, divergent)
            energy = max(self.model.counted.bath.bandwidth() / PAPER_BANDWIDTH, self.model.energy_range(0.0))
            # Past the series' radius a further node gains nothing, so the share may exceed 1.
            share = max(STENCIL_SAFETY * (fields[0, -1] * energy) ** 2, float(math.isfinite(divergent)))
            runs[1, :known] += share * (cruder - runs[0, :known])
        return runs

    def slots(self, kind: str) -> range:
        return self.layout.slots[kind]

    def axis(self, name: str) -> Array:
        return np.array(self.layout.coordinates[name])

    def has(self, need: Need) -> bool:
        return self.study.has(need)

    def comparison(self, slot: int) -> Comparison:
        return Comparison(int(np.nan_to_num(self.reported("witnesses")[slot], nan=Comparison.FIRST_REFINEMENTS)))

    def with_errors(self, runs: dict[str, Array], slot: int = 0, timed: bool = True) -> Rows:
        """Each quantity's reported run, followed by its error."""
        slots = self.layout.slots["cumulants"] if self.is_by_field else [slot]
        widening = np.fmax.reduce(self.reported("widening")[slots])
        errors = uncertainty.error(np.stack(list(runs.values()), axis=1), self.comparison(slot), widening, timed=timed)
        rows: Rows = {}
        for (name, values), error in zip(runs.items(), errors, strict=True):
            rows |= {name: values[0], f"{name}_error": error}
        return rows

    def each_with_errors(self, kind: str, runs: Rows) -> tuple[Rows, Array]:
        slots, rows = self.layout.slots[kind], Rows()
        for name, values in runs.items():
            errors = [
                uncertainty.error(own[:, None], self.comparison(slot), self.reported("widening")[slot], timed=False)[0]
                for slot, own in zip(slots, values, strict=True)
            ]
            rows |= {name: values[:, 0], f"{name}_error": np.where(np.isnan(values[:, 0]), np.nan, errors)}
        return rows, self.usable[slots] & (np.isfinite(values[:, 0]) | (self.status[slots] == Status.DONE))

    def chi(self) -> tuple[Array, Array]:
        """χ and its error at each u: (u, time). NaN where it is not there yet."""
        usable, samples = self.usable[self.layout.slots["chi"], None], self.samples(ChiSamples)
        return np.where(usable, samples.chi, math.nan), np.where(usable, samples.chi_error, math.nan)
