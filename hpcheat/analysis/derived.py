"""The tables of derived columns, which are computed on the whole grid from the other tables."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial, reduce

import numpy as np

from hpcheat.analysis.table import Table
from hpcheat.arrays import Array
from hpcheat.config import columns, derived
from hpcheat.config.expressions.curves import OPERATIONS
from hpcheat.config.expressions.syntax import Node
from hpcheat.config.grid import COUNTED
from hpcheat.config.settings.parameters import PARAMETERS
from hpcheat.config.study import Study
from hpcheat.engines.quantities.kind import where
from hpcheat.statistics.bounded import STENCIL, Bounded, derivative, through, through_a_wave


class Grid:
    """Its arrays have the axes of the study, and then one for the time."""

    def __init__(self, study: Study, in_time: bool, collect: Callable[[str], Table]):
        self.study, self.in_time, self.collect = study, in_time, collect
        self.sources = columns.tables_of(study.settings, study.bath_names, in_time)
        self.shape = (*study.shape, len(study.times) if in_time else 1)
        self.has_a_row = np.zeros(self.shape, bool)  # in any table that has been read

    def value(self, node: Node) -> Bounded:
        if node.kind == "number":
            return Bounded.exact(float(node.text))
        if node.kind == "name" and (path := derived.path_of(self.study.settings, node.text)):
            return Bounded.exact(self._setting(path))
        if node.kind in ("name", "member"):
            return self._column(derived.column_of(node))
        if node.kind == "call" and node.text == "diff":
            return self._derivative(self.value(node.parts[0]), derived.path_of(self.study.settings, node.parts[1].text))
        parts = [self.value(part) for part in node.parts]
        if node.kind == "power":
            return through(np.power, *parts)
        if node.kind == "call":
            apply = partial(through_a_wave if node.text in ("sin", "cos") else through, OPERATIONS[node.text])
            return reduce(apply, parts) if parts[1:] else apply(*parts)
        total = Bounded.exact(1.0 if node.kind == "product" else 0.0)
        for sign, part in zip(node.text, parts, strict=True):
            total = through(OPERATIONS[sign], total, part)
        return total

    def _setting(self, path: str) -> Array:
        study, values = self.study, self.study.settings[path].values
        if path.startswith(PARAMETERS) and (study.goal or not all(isinstance(x, int | float) for x in values)):
            each = [study.parameters(study.view(k))[path.removeprefix(PARAMETERS)] for k in range(study.size)]
            return np.reshape(each, (*study.shape, 1))
        return np.reshape(values, [-1 if axis == path else 1 for axis in (*study.axes, "t")])

    def _column(self, name: str) -> Bounded:
        if name not in self.sources:
            return Bounded.exact(math.pi if name == "pi" else self.study.times)
        table = self.collect(self.sources[name])
        times = np.searchsorted(self.study.times, table.columns["t"]) if self.in_time else 0

        def on_the_grid(column: Array | float) -> Array:
            grid = np.full((table.study.size, self.shape[-1]), math.nan)
            grid[table.points, times] = column
            return grid.reshape(
                [
                    *(
                        n if axis in table.study.axes else 1
                        for axis, n in zip(self.study.axes, self.shape, strict=False)
                    ),
                    -1,
                ]
            )

        self.has_a_row |= on_the_grid(0.0) == 0
        return Bounded(*(on_the_grid(table.columns.get(*own)) for own in ((name, math.nan), (f"{name}_error", 0.0))))

    def _derivative(self, found: Bounded, path: str) -> Bounded:
        """Without a path it is along the time."""
        x, axis = (self.study.labels[path], list(self.study.axes).index(path)) if path else (self.study.times, -1)
        if len(x) < STENCIL or isinstance(x[0], str):
            return Bounded.exact(math.nan)
        return derivative(Bounded(*(np.broadcast_to(own, self.shape) for own in found)), np.array(x, float), axis)


def table(study: Study, name: str, collect: Callable[[str], Table]) -> Table:
    """It has no axis for the counted bath unless one of its columns depends on that."""
    grid, found = Grid(study, derived.IN_TIME[name], collect), dict[str, Array]()
    for column, tree in study.derived[name].items():
        found[column], found[f"{column}_error"] = grid.value(tree)
    used = {column for tree in study.derived[name].values() for column in derived.columns_in(study.settings, tree)}
    tables = {grid.sources[column] for column in used & set(grid.sources)}
    kept = grid.has_a_row if tables else np.ones(grid.shape, bool)
    keys = {"t": study.times} if grid.in_time else {}
    arrays = list(np.broadcast_arrays(kept, *keys.values(), *found.values()))
    if COUNTED in study.axes and tables.isdisjoint(columns.OF_THE_COUNTED_BATH):
        axis, first = list(study.axes).index(COUNTED), study.labels[COUNTED].index(min(study.labels[COUNTED]))
        arrays, study = [own.take(first, axis) for own in arrays], study.without_counted_bath
    kept, *values = arrays
    made = {column: own[kept] for column, own in zip([*keys, *found], values, strict=True)}
    return Table(study, keys, np.flatnonzero(kept) // kept.shape[-1], made, [], name)


def of_points(whole: Table, study: Study, chosen: Sequence[int]) -> Table:
    indices = np.array(chosen) if whole.study.size == study.size else study.index_without_counted_bath(np.array(chosen))
    kept = np.isin(whole.points, indices)
    return replace(whole, points=whole.points[kept], columns=where(whole.columns, kept))
