"""Some rows and columns of a table."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from hpcheat.analysis.table import Table
from hpcheat.arrays import Array
from hpcheat.config.study import Study
from hpcheat.config.text import scalars
from hpcheat.errors import InputError

SAME = 1e-9  # relative


@dataclass(frozen=True)
class Selection:
    """`where` gives an axis or a column a value, a list of values, or a slice with both its ends included."""

    where: Mapping[str, Any] = field(default_factory=dict)
    columns: Sequence[str] = ()

    def indices(self, study: Study) -> list[int] | None:
        """Return the indices of the selected points, or None for all."""
        if not set(self.where) & set(study.axes):
            return None
        places: list[Any] = [
            np.flatnonzero(_chosen(path, np.array(labels), self.where[path]))
            if path in self.where
            else range(len(labels))
            for path, labels in study.labels.items()
        ]
        return [int(np.ravel_multi_index(position, study.shape)) for position in itertools.product(*places)]

    def of(self, table: Table) -> Table:
        """From a table of the chosen points."""
        known, kept = [*table.study.axes, *table.columns], np.ones(len(table.points), bool)
        for name in (*self.where, *self.columns):
            if name not in known:
                raise InputError(f"{name} is no column of the {table.name} table. {scalars.suggestion(name, known)}")
        for name in set(self.where) - set(table.study.axes) if len(kept) else ():
            kept &= _chosen(name, table.columns[name], self.where[name])
        wanted = [name for column in self.columns for name in (column, f"{column}_error") if name in table.columns]
        names = [*table.keys, *wanted, *["error"] * ("error" in table.columns)] if self.columns else table.columns
        keys = {key: None if key in self.where else values for key, values in table.keys.items()}
        columns = {name: table.columns[name][kept] for name in names}
        return replace(table, keys=keys, points=table.points[kept], columns=columns, is_whole=not self.where)


def _chosen(name: str, values: Array, wanted: Any) -> Array:
    """A mask. A value that is not there is an error, and not an empty table."""
    chosen, is_text = np.zeros(len(values), bool), values.dtype.kind in "Ub"
    for item in [wanted] if np.isscalar(wanted) or isinstance(wanted, slice) else wanted:
        try:
            found = np.char.lower(values.astype(str)) == str(item).lower() if is_text else _among(values, item)
        except ValueError as error:
            raise InputError(f"the {name} to select {error}") from None
        if not found.any():
            there = [f"{x}" if is_text else f"{x:.10g}" for x in np.unique(values).tolist()]
            listed = ", ".join(there if len(there) < 12 else [*there[:6], "…", *there[-3:]])
            raise InputError(f"no row has {name} = {item!s}. Its values are {listed}.")
        chosen |= found
    return chosen


def _among(values: Array, item: Any) -> Array:
    ends: Sequence[Any] = (item.start, item.stop) if isinstance(item, slice) else (item, item)
    if isinstance(item, str) and item.count(":") == 1:
        ends = tuple(end.strip() or None for end in item.split(":"))
    low, high = (
        far if end is None else scalars.real(end if isinstance(end, str) else float(end))
        for end, far in zip(ends, (-np.inf, np.inf), strict=True)
    )
    return (values >= low - SAME * abs(low)) & (values <= high + SAME * abs(high))
