"""A table of results, as CSV or as labelled arrays."""

from __future__ import annotations

import csv
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TextIO

import numpy as np

from hpcheat.analysis.columns import derived_unit, dimension
from hpcheat.arrays import Array
from hpcheat.config.settings.parameters import PARAMETERS
from hpcheat.config.study import Study

if TYPE_CHECKING:
    import xarray

ROWS_AT_ONCE = 50_000


@dataclass(frozen=True, eq=False)
class Table:
    study: Study
    keys: dict[str, Any]  # the columns that tell a point's rows apart, with their values where known beforehand
    points: Array  # (row,): the index of its point
    columns: dict[str, Array]
    warnings: list[str]
    name: str = ""
    is_whole: bool = True  # if not, an axis has only the values that occur

    def unit_of(self, name: str) -> str:
        """Return the unit of an axis or of a column."""
        if name in self.study.axes or name.startswith(PARAMETERS):
            return self.study.unit_of(name)
        if self.name in self.study.derived:
            return derived_unit(self.study, self.name, name)
        if name in ("covariance", "error") and any(
            own.startswith("particles_") for own in self.columns.get("first", ())
        ):
            return ""  # it differs between the rows
        return self.study.units.label(*dimension(self.name, name, self.study.counts_only))

    def rows_of(self, index: int) -> dict[str, Array]:
        first, last = np.searchsorted(self.points, [index, index + 1])
        return {name: column[first:last] for name, column in self.columns.items()}

    def _positions(self) -> tuple[Array, ...]:
        return np.unravel_index(self.points, self.study.shape) if self.study.shape else ()

    def write_csv(self, stream: TextIO) -> None:
        axes = [
            np.array(labels, object)[k] for labels, k in zip(self.study.labels.values(), self._positions(), strict=True)
        ]
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow([*self.study.axes, *self.columns])
        for first in range(0, len(self.points), ROWS_AT_ONCE):
            cells = [
                map(_cell, column[first : first + ROWS_AT_ONCE].tolist()) for column in (*axes, *self.columns.values())
            ]
            writer.writerows(zip(*cells, strict=True))

    def to_xarray(self) -> xarray.Dataset:
        """What has no row is NaN."""
        import xarray  # slow to import, and only the Python API needs it

        coordinates, index = dict(self.study.labels), list(self._positions())
        for axis, (path, labels) in enumerate(() if self.is_whole else self.study.labels.items()):
            used, index[axis] = np.unique(index[axis], return_inverse=True)
            coordinates[path] = [labels[k] for k in used]
        for key, values in self.keys.items():
            coordinates[key] = list(np.unique(self.columns[key]) if values is None else values)
            order = np.argsort(coordinates[key])
            index.append(order[np.searchsorted(coordinates[key], self.columns[key], sorter=order)])
        shape = [len(values) for values in coordinates.values()]
        variables = {}
        for name, column in self.columns.items():
            if name not in self.keys:
                array = np.full([1, *shape], {"b": False, "U": ""}.get(column.dtype.kind, np.nan), column.dtype)
                array[(0 * self.points, *index)] = column
                variables[name] = (list(coordinates), array[0])
        attributes = {"warnings": "\n".join(self.warnings)} | self.study.units.attributes()
        dataset = xarray.Dataset(variables, coordinates, attributes)
        for label, variable in dataset.variables.items():
            if unit := self.unit_of(str(label)):
                variable.attrs["units"] = unit
        return dataset


def _cell(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return "" if math.isnan(value) else repr(value + 0.0)
    return str(value)
