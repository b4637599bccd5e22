"""The steady results of many points at once, since a map has too many to read them one by one."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from hpcheat.analysis.stored import has_a_bar
from hpcheat.arrays import Array
from hpcheat.engines.quantities.kind import Rows
from hpcheat.model.record import Comparison
from hpcheat.statistics import uncertainty
from hpcheat.storage.layout import Status
from hpcheat.storage.reader import Contents, reported

POINT = "#point"  # the column of a batch's rows that has the index of each row's point


class Batch:
    """Every array has the points along its first axis. No model is built unless it is asked for."""

    def __init__(self, contents: Contents, indices: Sequence[int]):
        self.contents, self.layout, self.study = contents, contents.layout, contents.layout.study
        self.indices, self.warnings = np.array(indices), list[str]()
        self.status, self.report = self.read("status"), self.read("report")
        self.converged = (self.status == Status.DONE) & (self.reported("converged") == 1)

    def read(self, name: str) -> Array:
        if f"{name}_re" in self.contents.arrays:
            return self.read(f"{name}_re") + 1j * self.read(f"{name}_im")
        return self.contents.of_points(name, self.indices.tolist())

    def has_changed(self) -> bool:
        """Whether a job has written to any of the points since they were opened."""
        before, now = (self.status, self.report), (self.read("status"), self.read("report"))
        return any(old.tobytes() != new.tobytes() for old, new in zip(before, now, strict=True))

    def reported(self, item: str) -> Array:
        return reported(self.report, item)

    def setting(self, path: str) -> Array:
        """Return its value at each point."""
        values = np.broadcast_to(self.layout.along(path), (*self.study.shape, 1))
        return values.flat[self.indices]

    @property
    def slot(self) -> int:
        return self.layout.slots["steady"][0]

    @cached_property
    def usable(self) -> Array:
        """Mark the points that have a steady state. That of a search needs its optimum."""
        usable = has_a_bar(self.status, self.report)[:, self.slot]
        return usable & [index in self.study.optima for index in self.indices.tolist()] if self.study.goal else usable

    @cached_property
    def comparisons(self) -> Array:
        return np.nan_to_num(self.reported("witnesses")[:, self.slot], nan=Comparison.FIRST_REFINEMENTS)

    def with_errors(self, runs: Rows) -> Rows:
        """Return each column's reported run, followed by its error. The second axis of `runs` is the run."""
        rows = Rows()
        for name, values in runs.items():
            error = np.empty(values[:, 0].shape)
            for comparison in np.unique(self.comparisons):
                chosen = self.comparisons == comparison
                widening = self.reported("widening")[chosen, self.slot].reshape(-1, *[1] * (values.ndim - 1))
                own = values[chosen].swapaxes(0, 1)[..., None]
                error[chosen] = uncertainty.error(own, Comparison(int(comparison)), widening, timed=False)[..., 0]
            rows |= {name: values[:, 0], f"{name}_error": error}
        return rows

    def rows(self, columns: Rows, kept: Any) -> Rows:
        """Make a row of each element that is kept. All arrays are broadcast together."""
        points = self.indices.reshape(-1, *[1] * (np.ndim(kept) - 1))
        kept, *arrays = np.broadcast_arrays(kept, points, *columns.values())
        return {name: array[kept] for name, array in zip([POINT, *columns], arrays, strict=True)}
