"""Every table by name, and how it is collected from the points."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hpcheat.analysis import heat, machine, optimum, outcomes, thermodynamics
from hpcheat.analysis.columns import dimension
from hpcheat.analysis.selection import Selection
from hpcheat.analysis.stored import StoredPoint
from hpcheat.analysis.table import Table
from hpcheat.config.study import COUNTED, Study
from hpcheat.config.text.scalars import suggestion
from hpcheat.engines.quantities.kind import Recipe, Rows
from hpcheat.engines.quantities.registry import KINDS
from hpcheat.errors import InputError
from hpcheat.model.needs import Need
from hpcheat.storage.layout import Layout
from hpcheat.storage.reader import Contents

# The keys of which a table has only the values that mean something in it.
PARTLY_USED = ("omega", "harmonic", "first", "second")


@dataclass(frozen=True)
class Source:
    """Where a table comes from."""

    kind: str  # of the slots that it is made from; nothing if it is of all
    recipe: Recipe
    merged: Callable[[Table], Table] | None = None  # for a table whose rows join several points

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
    "steady": Source("steady", Recipe(heat.steady_rows)),
    "steady_observables": Source("steady", Recipe(thermodynamics.steady_observable_rows, (), (Need.OBSERVABLES,))),
    "machine": Source("steady", Recipe(machine.bath_rows, (), (Need.EVERY_BATH,)), machine.merged),
    "numerics": Source("", Recipe(heat.numerics_rows, ("slot",))),
    "state": Source("cumulants", Recipe(thermodynamics.state_rows, ("t", "row", "column"))),
    "steady_state": Source("steady", Recipe(thermodynamics.steady_state_rows, ("row", "column"))),
    "outcomes": Source("cumulants", Recipe(outcomes.outcome_rows, *_OF_OUTCOMES, has_own_keys=True)),
    "steady_outcomes": Source("steady", Recipe(outcomes.steady_outcome_rows, *_OF_OUTCOMES, has_own_keys=True)),
}
_OF_A_SEARCH = {
    "optimum": Source("search", Recipe(lambda stored: optimum.optimum_rows(stored, of_points))),
    "protocol": Source("search", Recipe(optimum.protocol_rows, ("name", "t"), (Need.FREE,), has_own_keys=True)),
}


def sources() -> dict[str, Source]:
    """Return every table by its name, in the order in which they are listed."""
    of_the_kinds = {
        table: Source(name, recipe) for name, kind in KINDS.items() for table, recipe in kind.tables.items()
    }
    return _OWN | of_the_kinds | _OF_A_SEARCH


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


def of_points(contents: Contents, name: str, chosen: Sequence[int]) -> Table:
    study, parts, warned = contents.layout.study, [], defaultdict(list)
    is_shared = sources()[name].kind in contents.layout.of_all_baths
    chosen = sorted({study.speaker_of(index) for index in chosen}) if is_shared else chosen
    for index in chosen:
        stored, rows = _read(contents, index, sources()[name].recipe)
        parts.append(rows)
        for warning in stored.warnings:
            warned[warning].append(index)

    def place(indices: list[int]) -> str:
        more = f", and {len(indices) - 1:,} more point{'s' * (len(indices) > 2)}" * (len(indices) > 1)
        return "" if len(indices) == len(chosen) else f" (At {study.name(indices[0])}{more}.)"

    columns = {column: np.concatenate([part[column] for part in parts]) for column in parts[0]}
    points = np.repeat(chosen, [len(next(iter(part.values()))) for part in parts])
    known = {} if sources()[name].recipe.has_own_keys else contents.layout.coordinates
    keys = {key: None if key in PARTLY_USED else known.get(key) for key in sources()[name].recipe.keys}
    warnings = [warning + place(indices) for warning, indices in warned.items()]
    table, merged = Table(study, keys, points, columns, warnings), sources()[name].merged
    if is_shared:
        table = replace(table, study=study.without_counted_bath, points=study.index_without_counted_bath(points))
    return _in_own_units(replace(merged(table) if merged else table, name=name))


def _read(contents: Contents, index: int, recipe: Recipe) -> tuple[StoredPoint, Rows]:
    """Again, if a job wrote to the point meanwhile."""
    while True:
        stored = StoredPoint(contents, index)
        rows = recipe.rows(stored)
        if not stored.has_changed():
            return stored, rows


def _in_own_units(table: Table) -> Table:
    """Convert the columns that hold a time. Only `t` has the user's unit already."""
    unit = table.study.units.size("time")
    for name, column in table.columns.items():
        if unit != 1 and name != "t" and (power := dimension(table.name, name)[1]):
            table.columns[name] = column / unit**power
    return table
