"""What each column of a table measures."""

from __future__ import annotations

import re

# Patterns for "table.column", with the powers of an energy and of a time. Any other column is a pure number.
DIMENSIONS = {
    r".*\.t|numerics\.(dt|memory_time)|spectrum\.(re|im|error)": (0, 1),
    r".*\.u|(generating_function|large_deviation)\.s|distribution\.(density|error)": (-1, 0),
    r".*\.(q|omega)|cumulants\.mean|peak\.(resolution|q_limit)|thermodynamics\.(energy_change|work)": (1, 0),
    r"cumulants\.variance": (2, 0),
    r"steady\.current|machine\.(current_.*|(electrical_)?power)|current_lines\.(current|error)": (1, -1),
    r"steady\.noise|machine\.(noise_.*|(electrical_)?power_noise)": (2, -1),
    r"steady\.slowest_rate|machine\.(entropy_production|particles_.*)|current_spectrum\.(density|error)": (0, -1),
    r"(generating_function|large_deviation|efficiency_fluctuations)\.(theta|rate|error)": (0, -1),
    r"large_deviation\.current": (1, -1),
    r"covariance\.(covariance|error)": (2, 0),  # with one power of the energy less for each count of particles
    r"steady_covariance\.(covariance|error)": (2, -1),
    r"response\.thermal_conductance": (0, -1),
    r"response\.conductance": (-1, -1),
    **{rf"cumulants\.k{n}": (n, 0) for n in range(3, 9)},
    **{rf"steady\.k{n}": (n, -1) for n in range(3, 9)},
}


# The tables whose only energy is that of what is counted.
COUNTS = r"cumulants|chi|distribution|peak|steady|generating_function|large_deviation"
BY_MODE = {"heat_spectrum": (-1, 0), "current_spectrum": (-1, -1), "current_lines": (0, -1)}  # of the particles


def dimension(table: str, column: str, of: str = "heat") -> tuple[int, int]:
    """`of` is what is counted."""
    if of == "particles" and re.fullmatch(COUNTS, table):
        return 0, dimension(table, column)[1]
    if of == "particles" and table in BY_MODE and column in ("density", "current", "error"):
        return BY_MODE[table]
    if table.endswith("observables") and column != "t":
        return 0, 0
    if table.endswith("covariance") and column.startswith("⟨⟨"):  # one pair, in a plot
        return 2 - len(re.findall("[⟨ ]particles_", column)), dimension(table, "covariance")[1]
    name = f"{table}.{column.removesuffix('_error')}"
    return next((powers for pattern, powers in DIMENSIONS.items() if re.fullmatch(pattern, name)), (0, 0))
