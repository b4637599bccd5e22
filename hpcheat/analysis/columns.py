"""What each column of a table measures."""

from __future__ import annotations

import re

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


def dimension(table: str, column: str, of: str = "heat") -> tuple[int, int]:
    """Return the powers of an energy and of a time in a column's unit. `of` is what is counted."""
    if table.endswith("observables") and column != "t":
        return 0, 0
    if table.endswith("covariance") and column.startswith("⟨⟨"):  # one pair, in a plot
        return 2 - len(re.findall("[⟨ ]particles_", column)), dimension(table, "covariance")[1]
    name = f"{table}.{column.removesuffix('_error')}"
    unit = next((unit for pattern, unit in UNITS.items() if re.fullmatch(pattern, name)), Unit())
    return unit.energy if of == "particles" else unit.energy + unit.counted, unit.time
