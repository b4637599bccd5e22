"""Colour maps over two axes of the grid, and the phase diagram of a machine."""

from __future__ import annotations

import math
from collections.abc import Iterator
from itertools import islice, product
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import Colormap, ListedColormap, LogNorm, Normalize, SymLogNorm
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from hpcheat.analysis.canvas import Picture, logarithmic
from hpcheat.analysis.labels import axis_label, context, describe, literal
from hpcheat.analysis.machine import MODES, is_a_machine
from hpcheat.analysis.plots import OF_THE_HEAT, Plots, column_label, final_times, quantities
from hpcheat.analysis.table import Table
from hpcheat.arrays import Array

FEWEST_VALUES, MOST_PANELS, MOST_TICKS, MOST_MARKS = 5, 4, 8, 2500
MODE_COLOURS = ("#e08214", "#2166ac", "#b2182b", "#762a83", "#7fbf7b", "#ffffff")
MISSING = "0.8"
# The colours are logarithmic if the median is below this share of the largest value. They then span so many decades
# at most.
SKEWED, MOST_DECADES = 0.03, 6
WIDE_RANGE = 10  # the ratio of the ends of an axis, from which it is logarithmic if its steps are more even so
# The columns that are mapped. Every derived column and every single observable is.
MAIN = {
    "steady": ("current", "noise"),
    "cumulants": ("mean", "variance"),
    "machine": ("power", "electrical_power", "efficiency", "entropy_production"),
    "response": ("thermal_conductance", "conductance", "seebeck", "zt"),
    "optimum": ("objective",),
}
OF_THE_USER = ("derived", "derived_in_time", "observables", "steady_observables")


def map_axes(table: Table, fewest: int = FEWEST_VALUES) -> list[str]:
    """Return the two longest axes in the order of the input, with numbers before names; nothing if they are short."""
    labels = table.study.labels
    long = [path for path in labels if len(labels[path]) >= fewest]
    best = sorted(long, key=lambda path: (isinstance(labels[path][0], str), -len(labels[path])))[:2]
    return [path for path in long if path in best] if best[1:] else []


def figures(table: Table, doubtful: Array) -> Plots:
    has_modes = table.name == "machine" and is_a_machine(table.study)
    if has_modes and (axes := map_axes(table, fewest=2)):
        yield "machine_modes", _phase_diagram(table, axes, doubtful)
    if not (axes := map_axes(table)) or (table.name == "machine" and not has_modes):
        return
    names = quantities(table, math.inf) if table.name in OF_THE_USER else MAIN.get(table.name, ())
    for name in (name for name in names if np.nan_to_num(table.columns.get(name, 0)).any()):
        is_also_steady = "t" in table.columns and table.study.steady and table.name != "cumulants"
        is_also_steady &= table.name == "observables" or name in table.study.derived["derived"]
        yield f"map_{'final_' if is_also_steady else ''}{name}", _colour_map(table, name, axes, doubtful)
    if has_modes:
        yield "map_mode", _phase_diagram(table, axes, doubtful)


def _on_the_grid(table: Table, column: Array) -> Array:
    """Take the last row of each point."""
    grid, last = np.full(table.study.size, np.nan), np.flatnonzero(np.diff(table.points, append=-1))
    grid[table.points[last]] = column[last]
    return grid


def colours_for(values: Array, errors: Array) -> tuple[Colormap, Normalize]:
    """Only the values that differ from zero beyond their bars choose the scale, so that no pole or noise does."""
    known = values[np.isfinite(values)]
    sure = values[abs(values) > np.nan_to_num(errors, posinf=np.inf)]
    sure = sure if sure.size else known[known != 0]
    if not sure.size:
        return colormaps["viridis"], Normalize(0, 1)
    top, median = float(abs(sure).max()), float(np.median(abs(sure)))
    lowest = max(float(abs(sure).min()), top / 10**MOST_DECADES)
    if sure.min() > 0:
        is_skewed = median < SKEWED * top
        return colormaps["viridis"], LogNorm(lowest, top, clip=True) if is_skewed else Normalize(sure.min(), top)
    if median < SKEWED * top:
        linear = 10.0 ** math.floor(math.log10(max(median, top * SKEWED**2)))
        return colormaps["RdBu_r"], SymLogNorm(linear, vmin=-top, vmax=top)
    return colormaps["RdBu_r"], Normalize(-top, top)


def _colour_map(table: Table, name: str, axes: list[str], doubtful: Array) -> Picture:
    values, errors = (_on_the_grid(table, table.columns[own]) for own in (name, f"{name}_error"))
    colours, norm = colours_for(values, errors)
    figure, mesh, keys = _draw(table, axes, values, doubtful | np.isinf(errors), colours, norm)
    figure.colorbar(mesh, ax=figure.axes, label=column_label(table, name))
    return _with_a_legend(figure, keys)


def _phase_diagram(table: Table, axes: list[str], doubtful: Array) -> Picture:
    codes = _on_the_grid(table, np.array([MODES.index(mode) for mode in table.columns["mode"]]))
    doubtful = doubtful | (_on_the_grid(table, table.columns["converged"]) == 0) & ~_is_unchecked(table)
    figure, _, keys = _draw(
        table, axes, codes, doubtful, ListedColormap(MODE_COLOURS), Normalize(-0.5, len(MODES) - 0.5)
    )
    seen = [Patch(fc=MODE_COLOURS[k], ec="k", lw=0.5, label=mode) for k, mode in enumerate(MODES) if (codes == k).any()]
    return _with_a_legend(figure, seen + keys)


def _is_unchecked(table: Table) -> Array:
    """Mark the machines that were computed without error bars, which casts no doubt on them."""
    name = next(name for name in table.columns if name.endswith("_error"))
    return np.isnan(_on_the_grid(table, table.columns[name]))


def _with_a_legend(figure: Picture, keys: list[Any]) -> Picture:
    if keys:
        figure.legend(handles=keys, loc="outside lower center", ncols=min(3, len(keys)), frameon=False, fontsize=9)
    return figure


def _slices(table: Table, axes: list[str]) -> Iterator[Array]:
    """Yield the indices of the points, as (up, across), for each value of the further axes."""
    study = table.study
    places = [list(study.axes).index(path) for path in axes[::-1]]
    indices = np.moveaxis(np.arange(study.size).reshape(study.shape), places, (-2, -1))
    return (indices[further] for further in product(*map(range, indices.shape[:-2])))


def _draw(
    table: Table, axes: list[str], values: Array, doubtful: Array, colours: Colormap, norm: Normalize
) -> tuple[Picture, Any, list[Any]]:
    study, slices = table.study, list(islice(_slices(table, axes), MOST_PANELS))
    rows, columns = (2, 2) if len(slices) == 4 else (1, len(slices))
    figure = Picture(figsize=(1.6 + 3.8 * columns, 0.9 + 3.2 * rows), layout="constrained")
    for k, indices in enumerate(slices):
        panel = figure.add_subplot(rows, columns, k + 1)
        across, up = (_cells(study.labels[path]) for path in axes)
        indices = indices[np.ix_(up[0], across[0])]
        mesh = panel.pcolormesh(across[2], up[2], values[indices], cmap=colours, norm=norm, rasterized=True)
        panel.set(facecolor=MISSING, xlabel=axis_label(study, axes[0]), ylabel=axis_label(study, axes[1]))
        panel.set_title(describe(study, int(indices[0, 0]), *axes), fontsize=9)
        _mark(panel, across[1], up[1], (doubtful & np.isfinite(values))[indices])
        for axis, path in zip((panel.xaxis, panel.yaxis), axes, strict=True):
            _scale(panel, axis, study.labels[path])
    shown, keys = np.concatenate(slices).ravel(), list[Any]()
    if (doubtful & np.isfinite(values))[shown].any():
        keys.append(Line2D([], [], color="k", ls="", marker="x", ms=4, label="unconverged or unbounded"))
    if np.isnan(values[shown]).any():
        keys.append(Patch(fc=MISSING, label="missing or undefined"))
    more = f"{len(slices)} of {study.size // slices[0].size:,} maps" if len(shown) < study.size else ""
    facts = [final_times(table), context(study, table.name in (*OF_THE_HEAT, "derived", "derived_in_time")), more]
    figure.suptitle("; ".join(filter(None, facts)), fontsize=10, wrap=True)
    return figure, mesh, keys


def _is_logarithmic(labels: list[Any]) -> bool:
    if isinstance(labels[0], str) or not 0 < WIDE_RANGE * min(labels) <= max(labels):
        return False
    steps, log_steps = np.diff(np.sort(labels)), np.diff(np.log(np.sort(labels)))
    return bool(log_steps.max() / log_steps.min() < steps.max() / steps.min())


def _cells(labels: list[Any]) -> tuple[Array, Array, Array]:
    """Return the rising order of an axis, and the centres and the edges of its cells."""
    x = np.arange(len(labels), dtype=float) if isinstance(labels[0], str) else np.array(labels, float)
    order, is_logarithmic = np.argsort(x), _is_logarithmic(labels)
    even = np.log(x[order]) if is_logarithmic else x[order]
    edges = np.convolve(np.pad(even, 1, "reflect", reflect_type="odd"), [0.5, 0.5], "valid")
    return order, x[order], np.exp(edges) if is_logarithmic else edges


def _scale(panel: Axes, axis: Axis, labels: list[Any]) -> None:
    if isinstance(labels[0], str):
        shown = range(0, len(labels), 1 + (len(labels) - 1) // MOST_TICKS)
        axis.set_ticks(shown, [literal(labels[k]) for k in shown])
    elif _is_logarithmic(labels):
        logarithmic(panel, "x" if axis is panel.xaxis else "y")


def _mark(panel: Axes, x: Array, y: Array, chosen: Array) -> None:
    """The crosses shrink with the cells, down to dots."""
    rows, columns = np.nonzero(chosen)
    size = float(np.clip(120 / max(chosen.shape), 0.6, 5))
    for colour, width in (("w", size / 3), ("k", size / 7)) if len(rows) else ():
        panel.plot(x[columns], y[rows], "x", color=colour, ms=size, mew=width, rasterized=len(rows) > MOST_MARKS)
