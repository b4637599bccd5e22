"""The plots of each table, with the theories that apply."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from hpcheat import theory
from hpcheat.analysis import overlays
from hpcheat.analysis.canvas import Canvas, Picture, logarithmic
from hpcheat.analysis.heat import cumulant_names
from hpcheat.analysis.labels import LABELS, about, axis_label, context, describe, literal, with_unit
from hpcheat.analysis.table import Table
from hpcheat.arrays import Array
from hpcheat.config import limits
from hpcheat.engines.quantities.kind import Rows, where
from hpcheat.model.operations import Instants, occasions
from hpcheat.model.operators import SPIN_NAMES
from hpcheat.model.point import Point
from hpcheat.model.system import Model
from hpcheat.statistics.distribution import WINDOW_REACH

Plots = Iterator[tuple[str, Picture]]
EXACT: dict[str, Any] = {"label": "independent boson", "marker": "^", "ls": ""}
ENGINE, REDFIELD = "numerics.engine", dict[str, Any](label="Bloch-Redfield", ls=(0, (4, 2)))
FDR = "fluctuation-dissipation relation"
LIMIT_STYLES = ("--", ":")
MOST_MARKERS = 15
MOST_SERIES = 2  # beside which theories are drawn; more would crowd the data
MARGIN = np.array([1.03, 1.12])  # of the last time, where the long-time limits are marked
MOST_PANELS = 12
ITEM = r"(.*)\[\d+\]"  # the column of one place in a profile
# The tables that are of the counted bath.
OF_THE_HEAT = (
    "cumulants",
    "chi",
    "distribution",
    "steady",
    "heat_spectrum",
    "current_spectrum",
    "generating_function",
    "large_deviation",
    "noise_spectrum",
    "waiting_times",
    "exponential_average",
)
WIDE_RANGE = 15  # a ratio of the ends from which an axis is logarithmic
VISIBLE = 1e-3  # the share of P's peak below which its tails are cut off the plot


def quantities(table: Table, most: float = MOST_PANELS) -> list[str]:
    """The columns that have a panel. The items of a profile are drawn together instead."""
    columns = table.columns
    names = [name for name in columns if f"{name}_error" in columns and np.isfinite(columns[name]).any()]
    return [name for k, name in enumerate(name for name in names if not re.fullmatch(ITEM, name)) if k < most]


def last(rows: Rows) -> Rows:
    return where(rows, rows["t"] == rows["t"].max()) if "t" in rows else rows


def final_times(table: Table) -> str:
    if "t" not in table.columns:
        return "" if table.name == "optimum" else "steady state"
    ends = np.unique(table.columns["t"][np.diff(table.points, append=-1) != 0])
    return f"$t$ = {ends[0]:g} {table.unit_of('t')}".strip() if len(ends) == 1 else "the last time of each point"


def _sparse(x: Array) -> Array:
    return x[:: max(1, round(len(x) / MOST_MARKERS))]


def _first_looks(table: Table) -> dict[int, int]:
    """Pair each exact point with the one that differs from it only in `engine: redfield`, where there is one."""
    study, engines = table.study, list(table.study.labels.get(ENGINE, ()))
    if "redfield" not in engines:
        return {}
    axis, places = list(study.axes).index(ENGINE), {study.position(i): i for i in np.unique(table.points).tolist()}
    twins = {i: places.get((*p[:axis], engines.index("redfield"), *p[axis + 1 :])) for p, i in places.items()}
    return {index: twin for index, twin in twins.items() if twin is not None and twin != index}


def _own_points(table: Table, first_looks: dict[int, int]) -> list[int]:
    """These are the points that get a colour of their own."""
    return sorted(set(table.points.tolist()) - set(first_looks.values()))


def _curves(table: Table, canvas: Canvas, x: str, doubtful: Array) -> Iterator[tuple[str, Model, Array]]:
    """Draws a curve for each point, and yields its colour, its model and its x for the theories."""

    def along_x(index: int) -> Rows:
        rows = table.rows_of(index) if x == "t" else last(table.rows_of(index))
        return where(rows, np.argsort(rows[x]))

    first_looks = _first_looks(table)
    own = _own_points(table, first_looks)
    for colour, index in canvas.some(own, list(map(table.study.position, own))):
        rows, label = along_x(index), describe(table.study, index, *_unnamed(table))
        for name in canvas.panels:
            error = rows.get(f"{name}_error", rows.get("error"))
            canvas.curve(name, rows[x], rows[name], np.asarray(error), colour, label, doubtful[index])
            if index in first_looks:
                approximate = along_x(first_looks[index])
                canvas.theory(name, approximate[x], approximate[name], colour, **REDFIELD)
        yield colour, table.study.point(index).model, rows["t"][-1] if x != "t" else rows["t"]
    first, final = table.study.point(own[0]), table.study.point(own[-1])
    if x == "t" and _instants(first) == _instants(final):
        mark_operations(canvas, first, first.span(steady=False))


def _instants(point: Point) -> list[Instants]:
    return [operation.times for operation in point.model.operations]


def mark_operations(canvas: Canvas, point: Point, end: float, is_a_cycle: bool = False) -> None:
    listed = occasions(point.model.operations, end, is_a_cycle)
    measured = [own.time for own in listed if own.outcomes()]
    canvas.mark(np.array(measured) / point.time_unit, "measurement", ls="--")
    canvas.mark(np.array([own.time for own in listed if not own.outcomes()]) / point.time_unit, "operation")


def _unnamed(table: Table) -> list[str]:
    """The axis of the engines, if it only sets Redfield's result beside one that is exact."""
    engines = table.study.labels.get(ENGINE, ())
    return [ENGINE] if len(engines) == 2 and _first_looks(table) else []


def column_label(table: Table, name: str) -> str:
    if table.name.endswith("observables") and name != "t":
        return table.study.spelt("system.observables", name)
    if table.name in table.study.derived and name != "t":
        return with_unit(table.study.spelt("derived", name), table.unit_of(name))
    if name.startswith("current_"):
        return with_unit(f"heat current into {name.removeprefix('current_')}", table.unit_of(name))
    text = LABELS.get(f"{table.name}.{name}") or LABELS.get(name, name)
    return with_unit(about(text, table.study.counts_only), table.unit_of(name))


def canvas_for(table: Table, names: list[str], x: str, title: str = "") -> Canvas:
    """`x` is an axis or a column."""
    label = partial(column_label, table)
    title = "; ".join(filter(None, [title, context(table.study, table.name in OF_THE_HEAT)]))
    return Canvas(names, axis_label(table.study, x) if x in table.study.axes else label(x), title, label)


def against(
    table: Table, path: str, names: list[str], doubtful: Array, bounds: dict[str, str] | None = None
) -> Picture:
    """`bounds` names a column to draw beside a quantity."""
    study, axis = table.study, list(table.study.axes).index(path)
    canvas, series = canvas_for(table, names, path, final_times(table)), defaultdict(list)
    labels = np.array([literal(x) if isinstance(x, str) else x for x in study.labels[path]])
    first_looks = {} if path == ENGINE else _first_looks(table)
    for index in _own_points(table, first_looks):
        position = study.position(index)
        series[position[:axis] + position[axis + 1 :]].append(index)
    numeric = labels.dtype.kind != "U"
    for colour, indices in canvas.some(list(series.values()), list(series)):
        indices = sorted(indices, key=lambda i: labels[study.position(i)[axis]] if numeric else i)
        x, finals = labels[[study.position(i)[axis] for i in indices]], [last(table.rows_of(i)) for i in indices]
        for name in names:
            y, error = (np.array([rows[column][0] for rows in finals]) for column in (name, f"{name}_error"))
            label = describe(study, indices[0], path, *_unnamed(table))
            canvas.markers(name, x, y, error, colour, label, doubtful[indices])
            looks = [last(table.rows_of(first_looks[i]))[name][0] if i in first_looks else np.nan for i in indices]
            canvas.theory(name, x, looks, colour, **REDFIELD)
            if bound := (bounds or {}).get(name):
                canvas.theory(name, x, [rows[bound][0] for rows in finals], colour, bound.capitalize(), ls="--")
        shown = _sparse(np.arange(len(x)))
        if "t" in finals[0] and "counting.of" not in study.settings and len(series) <= MOST_SERIES:
            _theories_against(
                canvas,
                x[shown],
                [study.point(indices[k]).model for k in shown],
                [finals[k]["t"][0] * study.units.size("time") for k in shown],
                colour,
            )
    for name, panel in canvas.panels.items():
        if name == "fdr" and len(series) > MOST_SERIES:
            canvas.theory(name, np.sort(labels), np.full(len(labels), 2), "k", FDR, ls="--")
        is_even = (
            numeric and len(labels) > 3 and np.allclose(np.diff(np.sort(labels), 2), 0, atol=1e-6 * np.ptp(labels))
        )
        if numeric and not is_even and labels.min() > 0 and labels.max() > WIDE_RANGE * labels.min():
            logarithmic(panel)
    return canvas.finish()


def _theories_against(canvas: Canvas, x: Array, models: list[Model], times: list[float], colour: str) -> None:
    if "fdr" in canvas.panels:
        ratios = [overlays.independent_boson_fdr(model, t) for model, t in zip(models, times, strict=True)]
        canvas.theory("fdr", x, ratios, "0.4", "independent boson", ls="-.", zorder=1)
        canvas.theory("fdr", x, np.full(len(x), 2), "k", FDR, ls="--")
    if "mean" in canvas.panels:
        limits = [overlays.long_time_heats(model) for model in models]
        for label, style in zip(next(filter(None, limits), ()), LIMIT_STYLES, strict=False):
            canvas.theory("mean", x, [limit.get(label, np.nan) for limit in limits], colour, label, ls=style)
    for name in canvas.panels:
        if order := _order(name):
            exact = [
                theory.independent_boson_cumulant(m.counted.bath, order, t)
                if overlays.is_independent_boson(m)
                else np.nan
                for m, t in zip(models, times, strict=True)
            ]
            canvas.theory(name, x, exact, colour, **EXACT)


def _order(name: str) -> int:
    """The order of the cumulant in a column; 0 for any other column."""
    return {column: n for n, column in enumerate(cumulant_names(limits.ORDER), 1)}.get(name, 0)


def swept(table: Table) -> list[str]:
    paths = [path for path, labels in table.study.labels.items() if len(labels) > 1]
    return [path for path in paths if path not in _unnamed(table)] or paths


def cumulants(table: Table, doubtful: Array) -> Plots:
    names = [name for name in quantities(table) if name != "fdr"]
    if not names:
        return
    canvas = canvas_for(table, names, "t")
    for colour, model, t in _curves(table, canvas, "t", doubtful):
        if "counting.of" in table.study.settings:
            continue
        for name in names if overlays.is_independent_boson(model) else ():
            canvas.theory(
                name,
                _sparse(t),
                theory.independent_boson_cumulant(
                    model.counted.bath, _order(name), _sparse(t) * table.study.units.size("time")
                ),
                colour,
                **EXACT,
            )
        for (label, heat), style in zip(overlays.long_time_heats(model).items(), LIMIT_STYLES, strict=False):
            canvas.theory("mean", t[-1] * MARGIN, [heat, heat], colour, label, ls=style)
    canvas.follow_decades()
    yield "cumulants_vs_time", canvas.finish()
    for path in swept(table):
        yield f"cumulants_vs_{path}", against(table, path, names, doubtful)
    if "fdr" in quantities(table):
        temperatures = [path for path in swept(table) if path.endswith((".temperature", ".beta"))]
        for path in temperatures:
            yield f"fdr_vs_{path}", against(table, path, ["fdr"], doubtful)
        if not temperatures:
            yield from over_time(table, ["fdr"], "fdr_vs_time", doubtful)


def over_time(table: Table, names: list[str], stem: str, doubtful: Array) -> Plots:
    canvas = canvas_for(table, names, "t")
    for colour, model, t in _curves(table, canvas, "t", doubtful):
        t = t[:: 1 + len(t) // 500]
        if stem == "spin" and len(np.unique(table.points)) <= MOST_SERIES:
            spins = overlays.weak_coupling_spin(model, t * table.study.units.size("time"))
            for name, values in zip(SPIN_NAMES, () if spins is None else spins, strict=False):
                canvas.theory(name, t, values, colour, "Born-Markov", ls="-.")
    canvas.follow_decades()
    yield stem, canvas.finish()


def thermodynamics(table: Table, doubtful: Array) -> Plots:
    if "sz" in quantities(table):
        yield from over_time(table, list(SPIN_NAMES), "spin", doubtful)
    yield from over_time(
        table, [name for name in quantities(table) if name not in SPIN_NAMES], "thermodynamics", doubtful
    )


def observables(table: Table, doubtful: Array) -> Plots:
    """Draw the columns that the user has named, over time."""
    if quantities(table):
        yield from over_time(table, quantities(table), table.name, doubtful)


def exponential_average(table: Table, doubtful: Array) -> Plots:
    """Draw it against s at the last time and, for the first point, over time."""
    if not np.isfinite(table.columns["value"]).any():
        return
    rows, fields = table.rows_of(first := int(table.points[0])), np.unique(table.columns["s"]).tolist()
    in_time = canvas_for(table, ["value"], "t", describe(table.study, first))
    for colour, s in in_time.some([s for s in fields if np.isfinite(rows["value"][rows["s"] == s]).any()] or fields):
        own, label = where(rows, rows["s"] == s), f"$s$ = {s:.4g} {table.unit_of('s')}".strip()
        in_time.curve("value", own["t"], own["value"], own["error"], colour, label, doubtful[first])
    canvases = {"exponential_average": in_time}
    if fields[1:]:
        canvases["exponential_average_vs_s"] = canvas_for(table, ["value"], "s", final_times(table))
        list(_curves(table, canvases["exponential_average_vs_s"], "s", doubtful))
    for stem, canvas in canvases.items():
        if np.nanmax(table.columns["value"]) > WIDE_RANGE * np.nanmin(table.columns["value"]) > 0:
            canvas.panels["value"].set_yscale("log")
        yield stem, canvas.finish()


def chi(table: Table, doubtful: Array) -> Plots:
    canvas, u = canvas_for(table, ["re", "im"], "u", final_times(table)), _sparse(np.sort(table.study.fields))
    for colour, model, t in _curves(table, canvas, "u", doubtful):
        if overlays.is_independent_boson(model) and "counting.of" not in table.study.settings:
            exact = theory.independent_boson_chi(model.counted.bath, u, t * table.study.units.size("time"))
            canvas.theory("re", u, exact.real, colour, **EXACT)
            canvas.theory("im", u, exact.imag, colour, **EXACT)
    yield "chi", canvas.finish()


def distribution(table: Table, doubtful: Array) -> Plots:
    is_whole = table.study.counts_only == "particles"
    resolution = 0.5 if is_whole else WINDOW_REACH / max(map(abs, table.study.fields))
    broadening = f", Gaussian resolution {resolution:.2g} {table.unit_of('q')}" * (not is_whole)
    canvas = canvas_for(table, ["density"], "q", final_times(table) + broadening)
    for _ in _curves(table, canvas, "q", doubtful):
        pass
    panel = canvas.panels["density"]
    if is_whole:
        panel.locator_params(axis="x", integer=True)
        for line in panel.lines:
            line.set(marker="o", ms=4)
    top = max(np.asarray(line.get_ydata()).max() for line in panel.lines)
    seen = np.concatenate(
        [np.asarray(line.get_xdata())[np.asarray(line.get_ydata()) > VISIBLE * top] for line in panel.lines]
    )
    panel.set(yscale="log", ylim=(VISIBLE * top, 1.5 * top), xlim=(seen.min() - resolution, seen.max() + resolution))
    yield "distribution", canvas.finish()


def steady(table: Table, doubtful: Array) -> Plots:
    for path in swept(table) if quantities(table) else ():
        yield f"{table.name}_vs_{path}", against(table, path, quantities(table), doubtful)
