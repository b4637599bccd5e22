"""What each column of a table measures."""

from __future__ import annotations

import re

import numpy as np

from hpcheat.arrays import Array
from hpcheat.config import derived
from hpcheat.config.columns import tables_of
from hpcheat.config.expressions.syntax import Node
from hpcheat.config.settings.parameters import PARAMETERS
from hpcheat.config.study import Study
from hpcheat.config.units import POWERS
from hpcheat.engines.quantities.kind import Unit
from hpcheat.engines.quantities.registry import KINDS

# The units in the tables of `analysis`, by patterns for "table.column". A kind of result declares those of its own
# tables. Any other column is a pure number.
UNITS = {
    r".*\.t|numerics\.(dt|memory_time)": Unit(time=1),
    r".*\.u|distribution\.(density|error)": Unit(counted=-1),
    r".*\.q|cumulants\.mean|peak\.(resolution|q_limit)": Unit(counted=1),
    r".*\.omega|thermodynamics\.(energy_change|work|operation_energy)": Unit(energy=1),
    r"cumulants\.variance": Unit(counted=2),
    r"steady\.current": Unit(counted=1, time=-1),
    r"steady\.noise": Unit(counted=2, time=-1),
    r"machine\.(current_.*|(electrical_|operation_)?power)": Unit(energy=1, time=-1),
    r"machine\.(noise_.*|(electrical_)?power_noise)": Unit(energy=2, time=-1),
    r"steady\.slowest_rate|machine\.(entropy_production|information|particles_.*)": Unit(time=-1),
    **{rf"cumulants\.k{n}": Unit(counted=n) for n in range(3, 9)},
    **{rf"steady\.k{n}": Unit(counted=n, time=-1) for n in range(3, 9)},
    **{
        rf"{table}\.{column}": unit
        for kind in KINDS.values()
        for table, recipe in kind.tables.items()
        for column, unit in recipe.units.items()
    },
}

OF_A_MEASURE = {  # the powers of an energy, a time and a temperature
    "plain": (0, 0, 0),
    "energy": (1, 0, 0),
    "inverse energy": (-1, 0, 0),
    "time": (0, 1, 0),
    "rate": (0, -1, 0),
    "temperature": (0, 0, 1),
}


def dimension(table: str, column: str, of: str = "heat") -> tuple[int, int]:
    """Return the powers of an energy and of a time in a column's unit. `of` is what is counted."""
    if table.endswith("observables") and column != "t":
        return 0, 0
    if table.endswith("covariance") and column.startswith("⟨⟨"):  # one pair, in a plot
        return 2 - len(re.findall("[⟨ ]particles_", column)), dimension(table, "covariance")[1]
    name = f"{table}.{column.removesuffix('_error')}"
    unit = next((unit for pattern, unit in UNITS.items() if re.fullmatch(pattern, name)), Unit())
    return unit.energy if of == "particles" else unit.energy + unit.counted, unit.time


def derived_unit(study: Study, table: str, column: str) -> str:
    """Return the unit of a derived column. It is empty where the terms of a sum differ, or a parameter has none."""
    sources = tables_of(study.settings, study.bath_names, derived.IN_TIME[table])
    measures = {study.units.label_of(own): own for own in reversed(POWERS)}

    def powers(node: Node) -> Array:
        """Return those of an energy, a time and a temperature."""
        if node.kind == "name" and (path := derived.path_of(study.settings, node.text)):
            is_known = study.unit_of(path) or not path.startswith(PARAMETERS)
            return np.array(OF_A_MEASURE[measures[study.unit_of(path)]] if is_known else [np.nan] * 3)
        if node.kind in ("name", "member"):
            name = derived.column_of(node)
            return np.array([*dimension(sources.get(name, ""), name, study.counts_only), 0])
        parts = [powers(part) for part in node.parts]
        if node.kind == "product" or node.text == "diff":
            signs = node.text if node.kind == "product" else "*/"
            return np.sum([own if sign == "*" else -own for sign, own in zip(signs, parts, strict=True)], axis=0)
        if node.kind == "power" and parts[0].any():
            return parts[0] * (float(node.parts[1].text) if node.parts[1].kind == "number" else np.nan)
        if node.kind == "sum" or node.text in ("abs", "min", "max"):
            return np.where(np.ptp(parts, axis=0) == 0, parts[0], np.nan)
        return parts[0] / 2 if node.text == "sqrt" else np.zeros(3)

    tree = study.derived[table].get(column.removesuffix("_error"), Node("name", column))
    energy, time, temperature = found = powers(tree) if study.units.energy else np.zeros(3)
    if temperature or not np.all(found % 1 == 0) or abs(found).max() > 4:
        return ""
    return study.units.label(int(energy), int(time))
