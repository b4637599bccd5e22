"""A point's rows in the tables of the measurements' outcomes, and the information that they gain."""

from __future__ import annotations

import numpy as np

from hpcheat.analysis.stored import StoredPoint
from hpcheat.arrays import Array
from hpcheat.config.text.scalars import rounded
from hpcheat.engines.quantities.kind import Rows, where
from hpcheat.model.operations import Outcomes
from hpcheat.model.samples import CumulantSamples, SteadySamples
from hpcheat.statistics.uncertainty import RUNS


def _probabilities(stored: StoredPoint, steady: bool) -> tuple[Outcomes, Array]:
    """Return the outcomes, and their probabilities in each run. Those for which the file has no place are NaN."""
    outcomes = stored.point.outcomes(steady)
    kept = (
        stored.samples(SteadySamples).steady_outcome_probability
        if steady
        else stored.samples(CumulantSamples).outcome_probability
    )
    runs = np.full((RUNS, len(outcomes.names)), np.nan)
    if kept.size:
        runs[:, : kept.shape[1]] = kept[:, : runs.shape[1]]
    return outcomes, runs


def _rows(stored: StoredPoint, steady: bool) -> Rows:
    (outcomes, runs), slot = _probabilities(stored, steady), stored.slots("steady" if steady else "cumulants")[0]
    times = np.array([rounded(time / stored.point.time_unit) for time in outcomes.times.tolist()])
    value, error = stored.with_errors({"p": runs[..., None]}, slot, timed=False).values() if runs.size else runs[:2]
    rows = {
        "name": outcomes.names,
        "t": times,
        "outcome": outcomes.values,
        "probability": value.ravel(),
        "error": error.ravel(),
    }
    return where(rows, np.isfinite(rows["probability"]) & stored.usable[slot])


def outcome_rows(stored: StoredPoint) -> Rows:
    return _rows(stored, steady=False)


def steady_outcome_rows(stored: StoredPoint) -> Rows:
    """The time is that within the period."""
    return _rows(stored, steady=True)


def information(stored: StoredPoint) -> Array:
    """Return the sum of the outcomes' Shannon entropies: (run, time)."""
    outcomes, runs = _probabilities(stored, steady=False)
    return outcomes.information(runs, stored.point.times) + 0 * stored.samples(CumulantSamples).drive_work


def information_rate(stored: StoredPoint) -> Array:
    """Return that sum for each unit of time in the limit cycle: (run, 1)."""
    outcomes, runs = _probabilities(stored, steady=True)
    return outcomes.entropies(runs).sum(axis=1, keepdims=True) / stored.point.span(steady=True)
