"""The plots of a search: its protocols, its course, and its optimum over a sweep."""

from __future__ import annotations

import numpy as np

from hpcheat.analysis import plots
from hpcheat.analysis.canvas import Canvas
from hpcheat.analysis.labels import LABELS, context, describe, literal, with_unit
from hpcheat.analysis.optimum import Search
from hpcheat.analysis.plots import Plots
from hpcheat.analysis.stored import StoredPoint
from hpcheat.analysis.table import Table
from hpcheat.arrays import Array
from hpcheat.model.drive import Polyline
from hpcheat.storage.reader import Contents

SAMPLES = 600
EARLY_SHARE = 0.5  # of the distance from the first objective to the last, by which the axis goes beyond either


def _searches(contents: Contents, table: Table, canvas: Canvas) -> list[tuple[str, str, int, Search]]:
    """Give some of the table's points a colour, a label, their index there, and their search."""
    searchers, own = contents.layout.study.searchers, np.unique(table.points).tolist()
    return [
        (colour, describe(table.study, index), index, Search(StoredPoint(contents, searchers[index])))
        for colour, index in canvas.some(own, list(map(table.study.position, own)))
    ]


def protocol(contents: Contents, table: Table, doubtful: Array) -> Plots:
    study, names = table.study, list(dict.fromkeys(table.columns["name"].tolist()))[: plots.MOST_PANELS]
    canvas = Canvas(
        names,
        with_unit(LABELS["t"], table.unit_of("t")),
        context(study, False),
        lambda name: f"shape of {literal(name)}",
    )
    for colour, label, index, search in _searches(contents, table, canvas):
        for name in names:
            places, is_smooth = search.unknowns.knots[name], study.view(index).get(f"{name}.smooth", False)
            for vector, given in ((search.unknowns.guess, None), (search.vector, search.vector)):
                times = search.knot_times(name, given)
                t = np.union1d(times, np.linspace(0, times[-1], SAMPLES))
                values = Polyline(tuple(times), tuple(vector[places]), is_smooth)(t)
                if given is None:
                    canvas.theory(name, t, values, "0.4", "first guess", ls="--")
                else:
                    line = canvas.curve(name, t, values, t * np.nan, colour, label or "optimum", doubtful[index])
                    line.set(marker="o", ms=3, markevery=np.searchsorted(t, times).tolist())
    yield "protocol", canvas.finish()


def optimum(contents: Contents, table: Table, doubtful: Array) -> Plots:
    study, goal = table.study, table.study.goal
    assert goal
    canvas = Canvas(["objective"], "evaluations", context(study, False), lambda _: literal(goal.text))
    panel, ends = canvas.panels["objective"], list[float]()
    for colour, label, index, search in _searches(contents, table, canvas):
        samples, accuracy = search.samples, search.stored.point.numerics.accuracy
        for start in np.flatnonzero(search.usable):
            x, y = samples.history_evaluations[start], goal.sign * samples.history_objective[start]
            if start != search.best:
                canvas.theory("objective", x, y, colour, "other starts", ls=":")
                continue
            canvas.curve("objective", x, y, x * np.nan, colour, label or "the best start", doubtful[index])
            is_broken, ends = samples.history_violation[start] > accuracy, [*ends, *y[np.isfinite(y)]]
            canvas.theory("objective", x[is_broken], y[is_broken], colour, "a condition is broken", ls="", marker="x")
    if ends and np.ptp(ends):
        lowest, highest = panel.get_ylim()
        panel.set_ylim(
            max(lowest, min(ends) - EARLY_SHARE * np.ptp(ends)), min(highest, max(ends) + EARLY_SHARE * np.ptp(ends))
        )
    yield "search", canvas.finish()
    unconverged = np.zeros(study.size, bool)
    unconverged[table.points] = ~table.columns["converged"]
    for path in plots.swept(table):
        figure = plots.against(table, path, ["objective"], unconverged)
        figure.axes[0].set_ylabel(f"{'least' if goal.sign > 0 else 'most'} {literal(goal.text)}")
        yield f"optimum_vs_{path}", figure
