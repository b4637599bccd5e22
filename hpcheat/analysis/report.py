"""The headline numbers, as `analyse` prints them."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from html import escape

import numpy as np

from hpcheat.analysis.machine import is_a_machine
from hpcheat.analysis.table import Table
from hpcheat.config.settings.parameters import PARAMETERS

MOST_ROWS = 40
TITLES = {
    "cumulants": "Cumulants at the last time",
    "steady": "Steady state",
    "machine": "The machine",
    "response": "Linear response",
    "derived": "Derived columns",
    "derived_in_time": "Derived columns at the last time",
    "optimum": "The optimum",
    "peak": "Weight of the δ peak of P(Q) at the last time",
}


def with_error(value: float, error: float) -> str:
    """To the two digits that the error has: 0.67901(15)."""
    if math.isnan(value):
        return "–"
    if not 0 < error < math.inf:
        return f"{value:.6g}" + (" ± inf" if error > 0 else "")
    error = (
        float(f"{error * 1.05:.2g}") if f"{error:e}".startswith("9.9") else error
    )  # not three digits, once rounded up
    digits = 1 - math.floor(math.log10(error))
    if not 0 <= digits <= 9 or error > abs(value):
        return f"{value:.{2 + max(0, int(math.log10(abs(value) / error or 1)))}g} ± {error:.2g}"
    return f"{value:.{digits}f}({math.ceil(error * 10**digits - 1e-9)})"


def headlines(tables: Mapping[str, Table]) -> Iterator[tuple[str, list[list[str]]]]:
    """Titles, each with a header and the last row of each point."""
    for name, title in TITLES.items():
        if name in tables and len(tables[name].points) and (name != "machine" or is_a_machine(tables[name].study)):
            yield f"{title} (errors in the last digits in brackets)", _last_rows(tables[name])


def summary(tables: Mapping[str, Table]) -> Iterator[str]:
    for title, lines in headlines(tables):
        yield from (title, *_aligned(lines), "")
    if "peak" in tables and len(tables["peak"].points):
        resolution, limit = (tables["peak"].columns[column][0] for column in ("resolution", "q_limit"))
        broadening = f" Its resolution, a Gaussian's σ, is {resolution:.3g}." * bool(resolution)
        yield f"P(Q) covers Q within ±{limit:.3g}.{broadening}"


def _last_rows(table: Table) -> list[list[str]]:
    study, columns = table.study, table.columns
    names = [name for name in columns if f"{name}_error" in columns or name in ("t", "converged")]
    names = [name for name in columns if name.startswith(PARAMETERS)] + names
    if "mode" in columns:
        names = [
            "mode",
            "power",
            *["electrical_power"] * ("electrical_power" in columns),
            "efficiency",
            "entropy_production",
            "converged",
        ]
    lines = [[f"{name} ({unit})" if (unit := table.unit_of(name)) else name for name in (*study.axes, *names)]]
    last = np.flatnonzero(np.diff(table.points, append=-1))
    for row in last[:MOST_ROWS]:
        labels = [labels[k] for labels, k in zip(study.labels.values(), study.position(table.points[row]), strict=True)]
        cells = [
            str(columns[name][row]).lower()
            if name in ("converged", "mode")
            else with_error(columns[name][row], columns[f"{name}_error"][row] if f"{name}_error" in columns else 0)
            for name in names
        ]
        lines.append([x if isinstance(x, str) else f"{x:.6g}" for x in labels] + cells)
    return lines + [[f"… {len(last) - MOST_ROWS:,} more", *[""] * (len(lines[0]) - 1)]] * (len(last) > MOST_ROWS)


def _aligned(lines: list[list[str]]) -> Iterator[str]:
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return ("  ".join(cell.rjust(width) for cell, width in zip(line, widths, strict=True)) for line in lines)


def as_html(status: str, tables: Mapping[str, Table], warnings: list[str]) -> str:
    def row(cells: list[str], tag: str) -> str:
        return f"<tr>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in cells)}</tr>"

    parts = [f"<p>{escape(status)}</p>", *(f"<p><b>Warning:</b> {escape(warning)}</p>" for warning in warnings)]
    for title, (header, *lines) in headlines(tables):
        parts += [f"<p>{escape(title)}</p><table>", row(header, "th"), *(row(line, "td") for line in lines), "</table>"]
    return "\n".join(parts)
