"""What `analyse` writes and prints."""

from __future__ import annotations

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from hpcheat.analysis import machine_plots, plots
from hpcheat.analysis.table import Table
from hpcheat.analysis.tables import TABLES
from hpcheat.storage.files import cannot_write
from hpcheat.storage.reader import Contents
from hpcheat.storage.summary import verdicts

DOTS_PER_INCH = 200
MOST_ROWS = 40
PLOTS = {
    "cumulants": plots.cumulants,
    "chi": plots.chi,
    "distribution": plots.distribution,
    "thermodynamics": plots.thermodynamics,
    "observables": plots.observables,
    "steady": plots.steady,
    "machine": machine_plots.machine,
}


def _figures(contents: Contents, tables: dict[str, Table]) -> plots.Plots:
    doubtful = verdicts(contents).doubtful
    for name, table in tables.items():
        if name in PLOTS and len(table.points):
            slots = contents.layout.slots[TABLES[name].kind]
            yield from PLOTS[name](table, np.asarray(doubtful[:, slots].any(axis=1)))
    if "cumulants" in tables:
        yield from machine_plots.strokes(tables["cumulants"], tables["thermodynamics"])


def write(contents: Contents, tables: dict[str, Table], folder: Path) -> list[str]:
    """Returns the names of the files. Each plot is a PNG and a PDF."""
    written = []
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, table in tables.items():
            with (folder / f"{name}.csv").open("w", encoding="utf-8", newline="") as stream:
                table.write_csv(stream)
            written.append(f"{name}.csv")
        for stem, figure in _figures(contents, tables):
            for kind in ("png", "pdf"):
                figure.savefig(folder / f"{stem}.{kind}", dpi=DOTS_PER_INCH)
            written.append(f"{stem}.png")
    except OSError as error:
        raise cannot_write(folder, error) from None
    return written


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
        return f"{value:.{2 if error > abs(value) else 8}g} ± {error:.2g}"
    return f"{value:.{digits}f}({math.ceil(error * 10**digits - 1e-9)})"


def summary(tables: dict[str, Table]) -> Iterator[str]:
    """The last row of each point, in the tables that hold the headline numbers."""
    titles = {
        "cumulants": "Cumulants at the last time",
        "steady": "Steady state",
        "machine": "The machine",
        "peak": "Weight of the δ peak of P(Q) at the last time",
    }
    for name, title in titles.items():
        is_idle = name == "machine" and name in tables and not _is_a_machine(tables[name])
        if name in tables and not is_idle and len(tables[name].points):
            yield f"{title} (errors in the last digits in brackets)"
            yield from _aligned(_last_rows(tables[name]))
            yield ""
    if "peak" in tables and len(tables["peak"].points):
        resolution, limit = (tables["peak"].columns[column][0] for column in ("resolution", "q_limit"))
        yield f"P(Q) covers Q within ±{limit:.3g}. Its resolution, a Gaussian's σ, is {resolution:.3g}."


def _is_a_machine(table: Table) -> bool:
    model = table.study.point(0).model
    return len(model.contacts) > 1 or bool(model.shapes)


def _last_rows(table: Table) -> list[list[str]]:
    study, columns = table.study, table.columns
    names = [name for name in columns if f"{name}_error" in columns or name in ("t", "converged")]
    if "mode" in columns:
        names = ["mode", "power", "efficiency", "entropy_production", "converged"]
    lines = [[*study.axes, *names]]
    last = np.flatnonzero(np.diff(table.points, append=-1))
    for row in last[:MOST_ROWS]:
        labels = [labels[k] for labels, k in zip(study.labels.values(), study.position(table.points[row]), strict=True)]
        cells = [
            str(columns[name][row]).lower()
            if name in ("converged", "mode")
            else with_error(columns[name][row], columns[f"{name}_error"][row] if name != "t" else 0)
            for name in names
        ]
        lines.append([x if isinstance(x, str) else f"{x:.6g}" for x in labels] + cells)
    return lines + [[f"… {len(last) - MOST_ROWS:,} more", *[""] * (len(lines[0]) - 1)]] * (len(last) > MOST_ROWS)


def _aligned(lines: list[list[str]]) -> Iterator[str]:
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return ("  ".join(cell.rjust(width) for cell, width in zip(line, widths, strict=True)) for line in lines)
