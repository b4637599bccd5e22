"""A point's rows in the tables of its search."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from hpcheat.analysis.selection import Selection
from hpcheat.analysis.stored import StoredPoint
from hpcheat.analysis.table import Table
from hpcheat.arrays import Array
from hpcheat.config import writing
from hpcheat.config.goal import Goal
from hpcheat.config.settings.parameters import PARAMETERS
from hpcheat.engines.quantities.kind import Rows, where
from hpcheat.errors import InputError
from hpcheat.model.record import FURTHER
from hpcheat.model.samples import SearchSamples
from hpcheat.statistics.identities import OUR_FAULT
from hpcheat.storage import optima
from hpcheat.storage.layout import Status
from hpcheat.storage.reader import Contents

Collect = Callable[[Contents, str, Sequence[int]], Table]
SLOTS: dict[str, str] = {
    "steady": "steady",
    "machine": "steady",
    "steady_observables": "steady",
    "response": "steady_covariance",
}
OF_THE_STATE = ("observables", "steady_observables", "thermodynamics")
AGREEMENT = 5.0  # accuracies, beyond the bar, within which the tables must give what the search itself found
DISAGREES = f"the tables do not give the objective that the search found. {OUR_FAULT}"


class Search:
    """The best start of one point so far."""

    def __init__(self, stored: StoredPoint):
        study, self.slots = stored.study, stored.layout.slots["search"]
        assert study.goal
        self.goal: Goal = study.goal
        self.stored, self.samples, self.usable = stored, stored.samples(SearchSamples), stored.usable[self.slots]
        functions = np.where(self.usable[:, None], self.samples.functions, math.nan)
        self.best = optima.best_start(study, functions, self.samples.function_scales, stored.point.numerics.accuracy)
        self.best = self.best if self.usable[self.best] else int(np.argmax(self.usable))
        self.unknowns = study.unknowns(stored.index)
        self.vector = self.samples.unknowns[self.best, : len(self.unknowns.guess)]

    def knot_times(self, name: str, vector: Array | None) -> Array:
        """In the user's unit, at these values of the unknowns."""
        stored, period = self.stored, self.stored.study.view_at(self.stored.index, vector).get(f"{name}.period")
        span = period / stored.point.time_unit if period else stored.times[-1]
        return np.linspace(0, span, len(self.vector[self.unknowns.knots[name]]))


def protocol_rows(stored: StoredPoint) -> Rows:
    search = Search(stored)
    knots, vector = search.unknowns.knots, search.vector if search.usable.any() else None
    rows = {
        "name": np.concatenate([[name] * len(search.vector[places]) for name, places in knots.items()]),
        "t": np.concatenate([search.knot_times(name, vector) for name in knots]),
        "value": search.vector[len(search.unknowns.parameters) :],
    }
    return where(rows, np.full(len(rows["t"]), search.usable.any()))


def optimum_rows(stored: StoredPoint, collect: Collect) -> Rows:
    """The objective is that of the other tables, once they are there. Until then it is the search's own."""
    search = Search(stored)
    objective, error, note = _judged(search, collect)
    samples, sign = search.samples, search.goal.sign
    row = {PARAMETERS + name: value for name, value in zip(search.unknowns.parameters, search.vector, strict=False)}
    row |= {
        "objective": sign * objective,
        "objective_error": error,
        "first_objective": sign * samples.first_objective[0],
    }
    row |= {"evaluations": samples.evaluations[search.usable].sum(), "converged": not note, "note": note}
    return where({name: np.array([value]) for name, value in row.items()}, search.usable.any(keepdims=True))


def _judged(search: Search, collect: Collect) -> tuple[float, float, str]:
    """The objective, its error, and why it has not converged.

    The error holds what the search still gained, and what the bars of the conditions leave open.
    """
    stored, goal, samples, best = search.stored, search.goal, search.samples, search.best
    if not (stored.status[search.slots] == Status.DONE).all() or not (cells := _cells(search, collect)):
        return samples.functions[best, 0], math.nan, "unfinished"
    (values, bars, doubt), parameters = cells, stored.study.parameters(stored.study.view(stored.index))
    functions, errors = goal.functions(values, parameters), goal.errors(values, bars, parameters)
    allowed = stored.point.numerics.accuracy * samples.function_scales[best]
    multipliers = abs(samples.multipliers[best, 1:])
    slack = np.where(multipliers != 0, multipliers * (errors + abs(functions))[1:], 0).sum()
    note = stored.notes[search.slots[best]] or doubt
    if not note and np.isnan(functions).any():
        note = "a column of the goal is empty at the optimum"
    if not note and len(broken := np.flatnonzero(goal.violations(functions) > allowed[1:])):
        note = f"the condition {goal.conditions[broken[0]].text} does not hold"
    if not note and abs(functions[0] - samples.functions[best, 0]) > errors[0] + AGREEMENT * allowed[0]:
        note = DISAGREES
        stored.warnings.append(f"{DISAGREES}.")
    return functions[0], errors[0] + slack + samples.last_gain[best], note


def _cells(search: Search, collect: Collect) -> tuple[dict[str, float], dict[str, float], str] | None:
    """The goal's columns and their bars at the optimum, and any doubt about them; None if they are not all there."""
    stored, study = search.stored, search.stored.study
    values, bars, doubts = {}, {}, []
    for table in sorted({study.tables_of_columns[name] for name in search.goal.columns}):
        indices = sorted([stored.index, *study.other_baths_of(stored.index) * (table == "machine")])
        slot, columns = (
            stored.layout.slots[SLOTS.get(table, "cumulants")][0],
            collect(stored.contents, table, indices).columns,
        )
        for own in (StoredPoint(stored.contents, index) for index in indices):
            if own.status[slot] == Status.FAILED:
                return dict.fromkeys(search.goal.columns, math.nan), {}, own.notes[slot]
            if own.status[slot] != Status.DONE or not own.usable[slot]:
                return None
            missed = int(np.nan_to_num(own.reported("missed")[slot]))
            used = {*["state"] * (table in OF_THE_STATE), *search.goal.columns}
            names = [name for k, name in enumerate(FURTHER) if missed >> k & 1 and name in used]
            doubts += [] if own.converged[slot] else [own.notes[slot]]
            doubts += [f"the {name} misses the accuracy" for name in names]
        for name in (name for name in search.goal.columns if study.tables_of_columns[name] == table):
            values[name], bars[name] = (
                float(np.r_[math.nan, columns.get(own, [0.0])][-1]) for own in (name, f"{name}_error")
            )
        doubts += ["the first law fails"] * (not np.all(columns.get("converged", True)))
    return values, bars, next(iter(doubts), "")


def plain_input(contents: Contents, selection: Selection) -> dict[str, Any]:
    """The optimum of the one point that is selected."""
    study = contents.layout.study
    if not study.goal:
        raise InputError("these results have no optimum, as their input has no optimise section.")
    for name in sorted(set(selection.where) - set(study.axes)):
        raise InputError(f"{name} is no axis of these results. Their axes are {', '.join(study.axes) or 'none'}.")
    index, *others = sorted({study.searcher_of(index) for index in selection.indices(study) or range(study.size)})
    if others:
        raise InputError(
            f"{1 + len(others):,} points have an optimum each. Choose one, by a value of {', '.join(study.axes)}."
        )
    if index not in study.optima:
        raise InputError(f"the search at {study.name(index)} is unfinished. Run the same input to resume it.")
    return writing.plain_input(study, index)
