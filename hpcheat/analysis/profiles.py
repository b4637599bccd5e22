"""The plots of observables that are lists, such as the magnetisation along a chain."""

from __future__ import annotations

import re

import numpy as np
from matplotlib.ticker import MaxNLocator

from hpcheat.analysis.canvas import Canvas, Picture
from hpcheat.analysis.labels import context, describe, literal
from hpcheat.analysis.maps import colours_for
from hpcheat.analysis.plots import ITEM, Plots, column_label, final_times, last
from hpcheat.analysis.table import Table
from hpcheat.arrays import Array
from hpcheat.engines.quantities.kind import Rows

PLACE = "place along the profile"


def figures(table: Table, doubtful: Array) -> Plots:
    """Draw each profile at the last time of each point and, for the first point, over time."""
    for name in dict.fromkeys(found[1] for column in table.columns if (found := re.fullmatch(ITEM, column))):
        yield f"{'' if 't' in table.columns else 'steady_'}profile_{name}", _at_the_end(table, name, doubtful)
        if "t" in table.columns:
            yield f"profile_{name}_vs_time", _over_time(table, name)


def _items(rows: Rows, name: str) -> tuple[Array, Array]:
    """Return the values and their errors, as (row, place)."""
    columns = [column for column in rows if (found := re.fullmatch(ITEM, column)) and found[1] == name]
    values, errors = (np.stack([rows[column + ending] for column in columns], axis=1) for ending in ("", "_error"))
    return values, errors


def _label(table: Table, name: str) -> str:
    return literal(table.study.spelt("system.observables", name))


def _at_the_end(table: Table, name: str, doubtful: Array) -> Picture:
    study, points = table.study, np.unique(table.points).tolist()
    title = "; ".join(filter(None, [final_times(table), context(study, names_the_bath=False)]))
    canvas = Canvas([name], PLACE, title, lambda _: _label(table, name))
    for colour, index in canvas.some(points, list(map(study.position, points))):
        (values,), (errors,) = _items(last(table.rows_of(index)), name)
        canvas.curve(name, np.arange(len(values)), values, errors, colour, describe(study, index), doubtful[index])
    canvas.panels[name].xaxis.set_major_locator(MaxNLocator(integer=True))
    return canvas.finish()


def _over_time(table: Table, name: str) -> Picture:
    rows = table.rows_of(index := int(table.points[0]))
    (values, errors), figure = _items(rows, name), Picture(figsize=(5.4, 4), layout="constrained")
    panel, (colours, norm) = figure.add_subplot(), colours_for(values, errors)
    mesh = panel.pcolormesh(range(values.shape[1]), rows["t"], values, cmap=colours, norm=norm, rasterized=True)
    panel.set(xlabel=PLACE, ylabel=column_label(table, "t"))
    panel.xaxis.set_major_locator(MaxNLocator(integer=True))
    figure.colorbar(mesh, label=_label(table, name))
    figure.suptitle(describe(table.study, index), fontsize=10)
    return figure
