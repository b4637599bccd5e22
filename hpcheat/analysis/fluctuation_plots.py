"""The plots of joint statistics, linear response and rare events."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from hpcheat.analysis import plots
from hpcheat.analysis.canvas import Canvas, Picture
from hpcheat.analysis.labels import context, describe, literal
from hpcheat.analysis.plots import Plots
from hpcheat.analysis.report import with_error
from hpcheat.analysis.table import Table
from hpcheat.analysis.tables import collect
from hpcheat.arrays import Array
from hpcheat.engines.quantities.kind import Rows, where
from hpcheat.storage.reader import Contents

GAUSSIAN = "Gaussian of the same current and noise"
SAMPLES = 200
HEADROOM = 1.25  # of a plot above its own curves, beyond which a Gaussian is cut off


def _by_pair(table: Table) -> Table:
    """Give each pair a column of its own, with the variances first."""
    columns, names = table.columns, list(dict.fromkeys(table.columns["first"].tolist()))
    pairs = sorted(((a, b) for k, a in enumerate(names) for b in names[k:]), key=lambda pair: pair[0] != pair[1])
    rows = {pair: (columns["first"] == pair[0]) & (columns["second"] == pair[1]) for pair in pairs}
    first = rows[pairs[0]]
    wide = {"t": columns["t"][first]} if "t" in columns else {}
    for (a, b), kept in rows.items():
        if kept.sum() == first.sum():  # which it is not, if only some points have that count
            name = f"⟨⟨{literal(a)}, {literal(b)}⟩⟩"
            wide |= {name: columns["covariance"][kept], f"{name}_error": columns["error"][kept]}
    return replace(table, points=table.points[first], columns=wide)


def covariance(table: Table, doubtful: Array) -> Plots:
    wide = _by_pair(table)
    if not (names := plots.quantities(wide)):
        return
    if "t" in table.columns:
        yield from plots.over_time(wide, names, "covariance", doubtful)
        return
    yield "steady_covariance", _correlations(table, int(table.points[0]), bool(doubtful[table.points[0]]))
    yield from plots.steady(wide, doubtful)


def _correlations(table: Table, index: int, is_doubtful: bool) -> Picture:
    """One point's matrix. The colour is the correlation coefficient, and each cell has its covariance."""
    rows = table.rows_of(index)
    names = list(map(literal, dict.fromkeys(rows["first"].tolist())))
    values, errors = (rows[column].reshape(len(names), -1) for column in ("covariance", "error"))
    with np.errstate(divide="ignore", invalid="ignore"):
        coefficients = values / np.sqrt(np.outer(np.diag(values), np.diag(values)))
    figure = Picture(figsize=(2.6 + 1.15 * len(names), 1.6 + 0.65 * len(names)), layout="constrained")
    panel = figure.add_subplot()
    image = panel.imshow(coefficients, cmap="RdBu_r", vmin=-1, vmax=1, aspect="auto")
    for (a, b), value in np.ndenumerate(values):
        colour = "w" if abs(coefficients[a, b]) > 0.6 else "k"
        text = with_error(float(value), float(errors[a, b]))
        panel.text(b, a, text, ha="center", va="center", fontsize=7, color=colour)
    panel.set_xticks(range(len(names)), names, fontsize=9)
    panel.set_yticks(range(len(names)), names, fontsize=9)
    figure.colorbar(image, label="correlation coefficient")
    facts = [
        "growth rates of the covariances" + " (unconverged)" * is_doubtful,
        describe(table.study, index),
        context(table.study, False),
    ]
    figure.suptitle("; ".join(filter(None, facts)), fontsize=10, wrap=True)
    return figure


def response(table: Table, doubtful: Array) -> Plots:
    if plots.swept(table):
        yield from plots.steady(table, doubtful)
        return
    canvas, rows = plots.canvas_for(table, plots.quantities(table), "in equilibrium"), table.rows_of(0)
    for name, panel in canvas.panels.items():
        text = np.array([with_error(rows[name][0], rows[f"{name}_error"][0])])
        canvas.markers(name, text, rows[name], rows[f"{name}_error"], canvas.some([0])[0][0], "", doubtful[:1])
        panel.set_xlim(-1, 1)
    yield "response", canvas.finish()


def _curves(table: Table, x: str, y: str, doubtful: Array) -> tuple[Canvas, list[tuple[str, int, Rows]]]:
    """A curve for each point, with the colour, the index and the rows of each."""
    canvas, own, drawn = plots.canvas_for(table, [y], x), np.unique(table.points).tolist(), []
    for colour, index in canvas.some(own, list(map(table.study.position, own))):
        rows = where(rows := table.rows_of(index), np.argsort(rows[x]))
        if len((rows := where(rows, np.isfinite(rows[y])))[x]):
            canvas.curve(y, rows[x], rows[y], rows["error"], colour, describe(table.study, index), doubtful[index])
            drawn.append((colour, index, rows))
    return canvas, drawn


def beside_a_gaussian(contents: Contents, table: Table, doubtful: Array) -> Plots:
    """θ(s), or the rate function."""
    x, y = ("s", "theta") if table.name == "generating_function" else ("current", "rate")
    (canvas, drawn), steady = _curves(table, x, y, doubtful), collect(contents, "steady")
    lowest, highest = canvas.panels[y].get_ylim()
    for colour, index, rows in drawn:
        for current, noise in zip(*(steady.rows_of(index)[name] for name in ("current", "noise")), strict=True):
            at = np.linspace(rows[x][0], rows[x][-1], SAMPLES)
            with np.errstate(divide="ignore", invalid="ignore"):
                gaussian = current * at + noise * at**2 / 2 if x == "s" else (at - current) ** 2 / (2 * noise)
            canvas.theory(y, at, gaussian, colour, GAUSSIAN, ls="--")
    canvas.panels[y].set_ylim(top=min(canvas.panels[y].get_ylim()[1], lowest + HEADROOM * (highest - lowest)))
    yield table.name, canvas.finish()


def efficiency(table: Table, doubtful: Array) -> Plots:
    canvas, drawn = _curves(table, "efficiency", "rate", doubtful)
    for colour, index, rows in drawn:
        colder, hotter = sorted({contact.bath.temperature for contact in table.study.point(index).model.contacts})
        canvas.theory(
            "rate", [1 - colder / hotter] * 2, [0, 1.1 * rows["rate"].max()], colour, "Carnot's efficiency", ls="--"
        )
    yield table.name, canvas.finish()
