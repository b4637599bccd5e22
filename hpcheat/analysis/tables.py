"""Every table by name, and how it is collected from the points."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from hpcheat.analysis import fluctuations, heat, machine, optimum, spectra, thermodynamics
from hpcheat.analysis.columns import dimension
from hpcheat.analysis.selection import Selection
from hpcheat.analysis.stored import Rows, StoredPoint
from hpcheat.analysis.table import Table
from hpcheat.config.study import COUNTED, EFFICIENCIES, REAL_FIELDS, Study
from hpcheat.config.text.scalars import suggestion
from hpcheat.config.unknowns import free_shapes
from hpcheat.errors import InputError
from hpcheat.model.samples import Kind
from hpcheat.statistics.distribution import FEWEST_FIELDS, uniform_fields
from hpcheat.storage.layout import Layout
from hpcheat.storage.reader import Contents

NEEDS: dict[str, Callable[[Study], object]] = {
    (TIME := "a time section"): lambda study: len(study.times),
    (FIELDS := "counting.u"): lambda study: study.fields,
    (GRID := f"counting.u as a uniform range from 0, of at least {FEWEST_FIELDS} steps"): lambda study: (
        uniform_fields(np.array(study.fields)) is not None
    ),
    (STEADY := "counting.steady"): lambda study: study.steady,
    (EVERY_BATH := "the heat of every bath to be counted: leave out counting.bath"): lambda study: (
        study.counts_every_bath
    ),
    (OBSERVABLES := "system.observables"): lambda study: any(
        path.startswith("system.observables.") for path in study.settings
    ),
    (PAIRS := "system.correlations"): lambda study: study.correlations,
    (FREQUENCIES := "counting.frequencies"): lambda study: study.frequencies,
    (MODES := "heat to be counted, at positive counting.frequencies"): lambda study: (
        {"heat_spectrum", "current_spectrum"} & set(study.spectral_kinds)
    ),
    (DRIVE := "a drive or a switch"): lambda study: study.has_shapes,
    (JOINT := "counting.joint"): lambda study: study.joint,
    (BALANCE := "two undriven reservoirs in equilibrium with each other"): fluctuations.has_response,
    (SEARCH := "an optimise section"): lambda study: study.goal,
    (FREE := "a free shape"): lambda study: free_shapes(study.settings),
    REAL_FIELDS: lambda study: study.listed(REAL_FIELDS),
    EFFICIENCIES: lambda study: study.listed(EFFICIENCIES),
}

# The keys of which a table has only the values that mean something in it.
PARTLY_USED = ("omega", "harmonic", "first", "second")


@dataclass(frozen=True)
class Recipe:
    rows: Callable[[StoredPoint], Rows]
    keys: tuple[str, ...]
    needs: tuple[str, ...]
    kind: Kind = "cumulants"  # of the slots that it is made from
    merged: Callable[[Table], Table] | None = None  # for a table whose rows join several points

    def lacking(self, study: Study) -> list[str]:
        return [need for need in self.needs if not NEEDS[need](study)]

    def is_of_all_baths(self, layout: Layout) -> bool:
        """Whether its rows do not depend on the counted bath."""
        return bool(self.merged) or self.kind in layout.of_all_baths


TABLES = {
    "cumulants": Recipe(heat.cumulant_rows, ("t",), (TIME,)),
    "chi": Recipe(heat.chi_rows, ("t", "u"), (FIELDS,), "chi"),
    "distribution": Recipe(heat.distribution_rows, ("t", "q"), (GRID,), "chi"),
    "peak": Recipe(heat.peak_rows, ("t",), (GRID,), "chi"),
    "thermodynamics": Recipe(thermodynamics.thermodynamics_rows, ("t",), (TIME,)),
    "observables": Recipe(thermodynamics.observable_rows, ("t",), (TIME, OBSERVABLES)),
    "steady": Recipe(heat.steady_rows, (), (STEADY,), "steady"),
    "steady_observables": Recipe(thermodynamics.steady_observable_rows, (), (STEADY, OBSERVABLES), "steady"),
    "machine": Recipe(machine.bath_rows, (), (STEADY, EVERY_BATH), "steady", machine.merged),
    "numerics": Recipe(heat.numerics_rows, ("slot",), ()),
    "state": Recipe(thermodynamics.state_rows, ("t", "row", "column"), (TIME,)),
    "steady_state": Recipe(thermodynamics.steady_state_rows, ("row", "column"), (STEADY,), "steady"),
    "correlation": Recipe(spectra.correlation_rows, ("name", "t"), (PAIRS, TIME), "correlation"),
    "spectrum": Recipe(spectra.spectrum_rows, ("name", "omega"), (PAIRS, FREQUENCIES), "spectrum"),
    "spectrum_lines": Recipe(spectra.spectrum_line_rows, ("name", "harmonic"), (PAIRS, FREQUENCIES), "spectrum"),
    "heat_spectrum": Recipe(spectra.heat_spectrum_rows, ("t", "omega"), (MODES, TIME), "heat_spectrum"),
    "current_spectrum": Recipe(spectra.current_spectrum_rows, ("omega",), (MODES, STEADY), "current_spectrum"),
    "current_lines": Recipe(spectra.current_line_rows, ("harmonic",), (MODES, STEADY, DRIVE), "current_spectrum"),
    "covariance": Recipe(fluctuations.covariance_rows, ("first", "second", "t"), (JOINT, TIME), "covariance"),
    "steady_covariance": Recipe(
        fluctuations.steady_covariance_rows, ("first", "second"), (JOINT, STEADY), "steady_covariance"
    ),
    "response": Recipe(fluctuations.response_rows, (), (JOINT, STEADY, BALANCE), "steady_covariance"),
    "generating_function": Recipe(fluctuations.generating_rows, ("s",), (REAL_FIELDS,), "generating_function"),
    "large_deviation": Recipe(fluctuations.large_deviation_rows, ("s",), (REAL_FIELDS,), "generating_function"),
    "efficiency_fluctuations": Recipe(
        fluctuations.efficiency_rows, ("efficiency",), (EFFICIENCIES,), "efficiency_fluctuations"
    ),
    "optimum": Recipe(lambda stored: optimum.optimum_rows(stored, of_points), (), (SEARCH,), "search"),
    "protocol": Recipe(optimum.protocol_rows, ("name", "t"), (SEARCH, FREE), "search"),
}


def available(study: Study) -> list[str]:
    return [name for name, recipe in TABLES.items() if not recipe.lacking(study)]


def collect(contents: Contents, name: str, selection: Selection | None = None) -> Table:
    study = contents.layout.study
    if name not in TABLES:
        raise InputError(f"{name} is not a table. {suggestion(name, TABLES)}")
    if lacking := TABLES[name].lacking(study):
        raise InputError(
            f"the {name} table needs {lacking[0]} in the input. These results have {', '.join(available(study))}."
        )
    if selection and TABLES[name].is_of_all_baths(contents.layout) and COUNTED in selection.where:
        raise InputError(f"a row of the {name} table holds every bath, so {COUNTED} cannot be selected.")
    table = of_points(contents, name, (selection and selection.indices(study)) or range(study.size))
    return selection.of(table) if selection else table


def of_points(contents: Contents, name: str, chosen: Sequence[int]) -> Table:
    study, parts, warned = contents.layout.study, [], defaultdict(list)
    is_shared = TABLES[name].kind in contents.layout.of_all_baths
    chosen = sorted({study.speaker_of(index) for index in chosen}) if is_shared else chosen
    for index in chosen:
        stored, rows = _read(contents, index, TABLES[name])
        parts.append(rows)
        for warning in stored.warnings:
            warned[warning].append(index)

    def place(indices: list[int]) -> str:
        more = f", and {len(indices) - 1:,} more point{'s' * (len(indices) > 2)}" * (len(indices) > 1)
        return "" if len(indices) == len(chosen) else f" (At {study.name(indices[0])}{more}.)"

    columns = {column: np.concatenate([part[column] for part in parts]) for column in parts[0]}
    points = np.repeat(chosen, [len(next(iter(part.values()))) for part in parts])
    known = {} if TABLES[name].kind == "search" else contents.layout.coordinates
    keys = {key: None if key in PARTLY_USED else known.get(key) for key in TABLES[name].keys}
    warnings = [warning + place(indices) for warning, indices in warned.items()]
    table, merged = Table(study, keys, points, columns, warnings), TABLES[name].merged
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
    """Of the columns that hold a time, only `t` has the user's unit already."""
    unit = table.study.units.size("time")
    for name, column in table.columns.items():
        if unit != 1 and name != "t" and (power := dimension(table.name, name)[1]):
            table.columns[name] = column / unit**power
    return table
