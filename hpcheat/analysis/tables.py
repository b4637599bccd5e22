"""Every table by name, and how it is collected from the points."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from hpcheat.analysis import derived, heat, machine, numerics, optimum, outcomes, steady, thermodynamics
from hpcheat.analysis.batch import POINT, Batch
from hpcheat.analysis.columns import dimension
from hpcheat.analysis.selection import Selection
from hpcheat.analysis.stored import StoredPoint
from hpcheat.analysis.table import Table
from hpcheat.config.grid import COUNTED
from hpcheat.config.study import Study
from hpcheat.config.text.scalars import suggestion
from hpcheat.engines.quantities.kind import Recipe, Rows
from hpcheat.engines.quantities.registry import KINDS
from hpcheat.errors import InputError
from hpcheat.model.needs import Need
from hpcheat.storage.layout import Layout
from hpcheat.storage.reader import Contents

# The keys of which a table has only the values that mean something in it.
PARTLY_USED = ("omega", "harmonic", "first", "second")
BATCH_ELEMENTS = 100_000  # of the density matrices of the points that are read at once


@dataclass(frozen=True)
class Source:
    """Where a table comes from."""

    kind: str  # of the slots that it is made from; nothing if it is of all
    recipe: Recipe
    merged: Callable[[Table], Table] | None = None  # for a table whose rows join several points
    is_batched: bool = False  # whether its recipe takes a `Batch`, in place of one point

    def lacking(self, study: Study) -> list[str]:
        needs = (*self.recipe.needs, *KINDS[self.kind].needs) if self.kind else ()
        return [need.value for need in needs if not study.has(need)]

    def is_of_all_baths(self, layout: Layout) -> bool:
        """Whether its rows do not depend on the counted bath."""
        return bool(self.merged) or self.kind in layout.of_all_baths


_OF_OUTCOMES = ("name", "t", "outcome"), (Need.MEASUREMENTS,)
# The tables that draw on more than one kind of slot are made here. Each kind of result brings its other tables itself.
_OWN = {
    "cumulants": Source("cumulants", Recipe(heat.cumulant_rows, ("t",))),
    "chi": Source("chi", Recipe(heat.chi_rows, ("t", "u"))),
    "distribution": Source("chi", Recipe(heat.distribution_rows, ("t", "q"), (Need.GRID,))),
    "peak": Source("chi", Recipe(heat.peak_rows, ("t",), (Need.GRID,))),
    "thermodynamics": Source("cumulants", Recipe(thermodynamics.thermodynamics_rows, ("t",))),
    "observables": Source("cumulants", Recipe(thermodynamics.observable_rows, ("t",), (Need.OBSERVABLES,))),
    "steady": Source("steady", Recipe(steady.rate_rows), is_batched=True),
    "steady_observables": Source("steady", Recipe(steady.observable_rows, (), (Need.OBSERVABLES,)), is_batched=True),
    "machine": Source("steady", Recipe(machine.bath_rows, (), (Need.EVERY_BATH,)), machine.merged),
    "numerics": Source("", Recipe(numerics.numerics_rows, ("slot",)), is_batched=True),
    "state": Source("cumulants", Recipe(thermodynamics.state_rows, ("t", "row", "column"), (Need.MATRIX,))),
    "steady_state": Source("steady", Recipe(steady.state_rows, ("row", "column"), (Need.MATRIX,)), is_batched=True),
    "outcomes": Source("cumulants", Recipe(outcomes.outcome_rows, *_OF_OUTCOMES, has_own_keys=True)),
    "steady_outcomes": Source("steady", Recipe(outcomes.steady_outcome_rows, *_OF_OUTCOMES, has_own_keys=True)),
}
_OF_A_SEARCH = {
    "optimum": Source("search", Recipe(lambda stored: optimum.optimum_rows(stored, of_points))),
    "protocol": Source("search", Recipe(optimum.protocol_rows, ("name", "t"), (Need.FREE,), has_own_keys=True)),
}
# These are made from whole tables, and not from points.
_DERIVED = {
    "derived": Source("steady", Recipe(NotImplemented, (), (Need.DERIVED,))),
    "derived_in_time": Source("cumulants", Recipe(NotImplemented, ("t",), (Need.DERIVED_IN_TIME,))),
}


def sources() -> dict[str, Source]:
    """Return every table by its name, in the order in which they are listed."""
    of_the_kinds = {
        table: Source(name, recipe) for name, kind in KINDS.items() for table, recipe in kind.tables.items()
    }
    return _OWN | of_the_kinds | _OF_A_SEARCH | _DERIVED


def available(study: Study) -> list[str]:
    return [name for name, recipe in sources().items() if not recipe.lacking(study)]


def collect(contents: Contents, name: str, selection: Selection | None = None) -> Table:
    study = contents.layout.study
    if name not in sources():
        raise InputError(f"{name} is not a table. {suggestion(name, sources())}")
    if lacking := sources()[name].lacking(study):
        raise InputError(
            f"the {name} table needs {lacking[0]} in the input. These results have {', '.join(available(study))}."
        )
    if selection and sources()[name].is_of_all_baths(contents.layout) and COUNTED in selection.where:
        raise InputError(f"a row of the {name} table holds every bath, so {COUNTED} cannot be selected.")
    table = of_points(contents, name, (selection and selection.indices(study)) or range(study.size))
    return selection.of(table) if selection else table


def collect_each(contents: Contents, names: Iterable[str]) -> dict[str, Table]:
    """Make several whole tables. One that is derived from the others does not read them again."""
    made = dict[str, Table]()
    for name in names:
        made[name] = _derived(contents, name, made) if name in _DERIVED else collect(contents, name)
    return made


def _derived(contents: Contents, name: str, known: Mapping[str, Table]) -> Table:
    return derived.table(contents.layout.study, name, cache(lambda own: known.get(own) or collect(contents, own)))


def of_points(contents: Contents, name: str, chosen: Sequence[int]) -> Table:
    if name in _DERIVED:  # a derivative needs the points around those that are chosen
        return derived.of_points(_derived(contents, name, {}), contents.layout.study, chosen)
    study, parts, warned = contents.layout.study, [], defaultdict[str, list[int]](list)
    is_shared = sources()[name].kind in contents.layout.of_all_baths
    chosen = sorted({study.speaker_of(index) for index in chosen}) if is_shared else chosen
    levels = study.dimension if study.has(Need.MATRIX) else 1
    count = max(1, BATCH_ELEMENTS // levels**2) if (source := sources()[name]).is_batched else 1
    for first in range(0, len(chosen), count):
        rows, warnings = _read(contents, some := chosen[first : first + count], source)
        parts.append(rows)
        for warning in warnings:
            warned[warning] += some

    def place(indices: list[int]) -> str:
        more = f", and {len(indices) - 1:,} more point{'s' * (len(indices) > 2)}" * (len(indices) > 1)
        return "" if len(indices) == len(chosen) else f" (At {study.name(indices[0])}{more}.)"

    columns = {column: np.concatenate([part.pop(column) for part in parts]) for column in list(parts[0])}
    points = columns.pop(POINT)
    known = {} if sources()[name].recipe.has_own_keys else contents.layout.coordinates
    keys = {key: None if key in PARTLY_USED else known.get(key) for key in sources()[name].recipe.keys}
    warnings = [warning + place(indices) for warning, indices in warned.items()]
    table, merged = Table(study, keys, points, columns, warnings), sources()[name].merged
    if is_shared:
        table = replace(table, study=study.without_counted_bath, points=study.index_without_counted_bath(points))
    return _in_own_units(replace(merged(table) if merged else table, name=name))


def _read(contents: Contents, indices: Sequence[int], source: Source) -> tuple[Rows, list[str]]:
    """Return the rows with their points, and any warnings. They are read again if a job wrote to them meanwhile."""
    while True:
        stored = Batch(contents, indices) if source.is_batched else StoredPoint(contents, *indices)
        rows = source.recipe.rows(stored)
        if not stored.has_changed():
            return {POINT: np.repeat(indices[0], len(next(iter(rows.values()))))} | rows, stored.warnings


def _in_own_units(table: Table) -> Table:
    """Convert the columns that hold a time. Only `t` has the user's unit already."""
    unit = table.study.units.size("time")
    for name, column in table.columns.items():
        if unit != 1 and name != "t" and (power := dimension(table.name, name)[1]):
            table.columns[name] = column / unit**power
    return table
