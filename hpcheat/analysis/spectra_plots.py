"""The plots of correlations, spectra, clicks, outcomes and the density matrix."""

from __future__ import annotations

import itertools
from dataclasses import replace

import numpy as np
from matplotlib.lines import Line2D

from hpcheat.analysis.canvas import MOST_CURVES, Canvas
from hpcheat.analysis.labels import describe, literal
from hpcheat.analysis.plots import MOST_PANELS, Plots, against, canvas_for, final_times, last, quantities, swept
from hpcheat.analysis.table import Table
from hpcheat.arrays import Array
from hpcheat.config.grid import COUNTED
from hpcheat.engines.quantities.kind import where

MOST_COHERENCES = 5
DECADES = 4  # of a positive spectrum, if it falls through them


def _draw(table: Table, canvas: Canvas, x: str, doubtful: Array, name: str = "") -> None:
    indices = np.unique(table.points).tolist()
    for colour, index in canvas.some(indices, list(map(table.study.position, indices))):
        rows = table.rows_of(index) if x == "t" else last(table.rows_of(index))
        rows, label = where(rows, rows["name"] == name) if name else rows, describe(table.study, index)
        for column in canvas.panels:
            canvas.curve(column, rows[x], rows[column], rows["error"], colour, label, doubtful[index])


def of_pairs(table: Table, doubtful: Array) -> Plots:
    """A figure for each pair of operators. An imaginary part that is zero within its bars has no panel."""
    x = "t" if table.name == "correlation" else "omega"
    for name in np.unique(table.columns["name"]).tolist():
        rows = where(table.columns, table.columns["name"] == name)
        parts = ["re", "im"] if np.any(abs(rows["im"]) > np.nan_to_num(rows["error"])) else ["re"]
        canvas = canvas_for(table, parts, x, literal(name))
        _draw(table, canvas, x, doubtful, name)
        for panel in canvas.panels.values() if len(table.study.point(0).correlations[name]) == 3 else ():
            panel.set_ylabel(panel.get_ylabel().replace(r"A(t)\,B(0)", r"A(0)\,B(t)\,C(0)"))
        top = rows["re"].max()
        if x == "omega" and len(parts) == 1 and -1e-3 * top < rows["re"].min() < 1e-2 * top:
            canvas.panels["re"].set(yscale="log", ylim=(max(rows["re"].min() / 2, top / 10**DECADES), 2 * top))
        yield f"{table.name}_{name}", canvas.finish()


def by_mode(table: Table, doubtful: Array) -> Plots:
    canvas = canvas_for(table, ["density"], "omega", final_times(table))
    _draw(table, canvas, "omega", doubtful)
    yield table.name, canvas.finish()


def of_clicks(table: Table, doubtful: Array) -> Plots:
    """Draw the waiting times, or the noise against the frequency."""
    x, y = ("t", "density") if table.name == "waiting_times" else ("omega", "noise")
    canvas = canvas_for(table, [y], x)
    _draw(table, canvas, x, doubtful)
    canvas.panels[y].set_ylim(bottom=0)
    yield table.name, canvas.finish()


def outcomes(table: Table, doubtful: Array) -> Plots:
    """Draw each outcome's probability against the first axis if it is measured once, and else against the time."""
    columns, pairs = (
        table.columns,
        sorted(set(zip(table.columns["name"].tolist(), table.columns["outcome"].tolist(), strict=True))),
    )
    masks = {f"{literal(name)} = {x:g}": (columns["name"] == name) & (columns["outcome"] == x) for name, x in pairs}
    is_once = all(np.array_equal(table.points[mask], np.unique(table.points)) for mask in masks.values())
    if is_once and (paths := [path for path in swept(table) if path != COUNTED]):
        wide = dict[str, Array]()
        for label, mask in list(masks.items())[:MOST_PANELS]:
            wide |= {f"P({label})": columns["probability"][mask], f"P({label})_error": columns["error"][mask]}
        flat = replace(table, points=np.unique(table.points), columns={"t": columns["t"][mask]} | wide)
        yield from ((f"{table.name}_vs_{path}", against(flat, path, quantities(flat), doubtful)) for path in paths)
        return
    index = int(table.points[0])
    canvas = canvas_for(table, ["probability"], "t", describe(table.study, index, COUNTED))
    for colour, (label, mask) in canvas.some(list(masks.items())):
        rows = where(columns, mask & (table.points == index))
        is_doubtful = np.full(len(rows["t"]), doubtful[index])
        canvas.markers("probability", rows["t"], rows["probability"], rows["error"], colour, label, is_doubtful)
    canvas.panels["probability"].set_ylim(0, 1.05)
    yield table.name, canvas.finish()


def state(table: Table, doubtful: Array) -> Plots:
    """Draw the largest populations and coherences of the first point."""
    index, levels = int(table.points[0]), table.study.dimension
    rows = {name: column.reshape(-1, levels, levels) for name, column in table.rows_of(index).items()}
    size, t = np.hypot(rows["re"], rows["im"]), rows["t"][:, 0, 0]
    canvas = canvas_for(table, ["populations", "coherences"], "t", describe(table.study, index))
    groups = ([(n, n) for n in range(levels)], list(itertools.combinations(range(levels), 2)))
    for panel, elements, most in zip(canvas.panels, groups, (MOST_CURVES, MOST_COHERENCES), strict=True):
        axes = canvas.panels[panel]
        largest = sorted(elements, key=lambda at: -size[:, at[0], at[1]].max())[:most]
        for k, (m, n) in enumerate(sorted(largest)):
            line = canvas.curve(panel, t, size[:, m, n], rows["error"][:, m, n], f"C{k}", "", doubtful[index], least=0)
            line.set_label(rf"$\rho_{{{m},{n}}}$")
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=8, handlelength=1)
        axes.set_title(f"the {most} largest of {len(elements):,}" * (len(elements) > most), fontsize=9)
    canvas.legend = {"unconverged": Line2D([], [], color="k", ls=":")} if doubtful[index] else {}
    canvas.figure.set_figwidth(1.2 * canvas.figure.get_figwidth())  # for the two legends
    canvas.follow_decades()
    yield "state", canvas.finish()


def steady_state(table: Table, doubtful: Array) -> Plots:
    canvas, indices = Canvas(["populations"], "level $n$", "steady state"), np.unique(table.points).tolist()
    indices = [i for i in indices if not any(k < i and k in indices for k in table.study.other_baths_of(i))]
    for colour, index in canvas.some(indices, list(map(table.study.position, indices))):
        rows = where(whole := table.rows_of(index), whole["row"] == whole["column"])
        is_doubtful = np.full(len(rows["row"]), doubtful[index])
        canvas.markers(
            "populations",
            rows["row"],
            rows["re"],
            rows["error"],
            colour,
            describe(table.study, index, COUNTED),
            is_doubtful,
        )
    canvas.panels["populations"].locator_params(axis="x", integer=True)
    yield "steady_state", canvas.finish()
