"""The rows of the steady rates, of the steady state and of its observables."""

from __future__ import annotations

import math

import numpy as np

from hpcheat.analysis.batch import POINT, Batch
from hpcheat.analysis.heat import cumulant_names
from hpcheat.analysis.stored import StoredPoint, computed_orders
from hpcheat.analysis.thermodynamics import observed
from hpcheat.engines.quantities.kind import Rows
from hpcheat.model.needs import Need
from hpcheat.model.record import Comparison
from hpcheat.statistics import cumulants
from hpcheat.statistics.uncertainty import SLOWEST_RATE_ERROR


def rate_rows(batch: Batch) -> Rows:
    study, slowest = batch.study, batch.read("slowest_rate")
    names = ["current", "noise", *cumulant_names(max(study.listed("counting.cumulants")))[2:]]
    rates, orders = batch.read("cumulant_rates")[..., : len(names)].copy(), np.arange(1, len(names) + 1)
    periods, is_old = np.zeros(len(rates)), ~np.isfinite(rates).any(axis=(1, 2)) & batch.usable
    # A model is built only where it may have a period, or a rate that diverges and was not left out. An infinite
    # current is stored as 0.
    for k in np.flatnonzero(is_old | study.has_shapes | (rates[:, 0, 0] == 0)):
        point = study.point(index := int(batch.indices[k]))
        if is_old[k]:  # as before format version 4
            alone = Batch(batch.contents, [index])
            rates[k] = cumulants.of_runs(
                alone.read("steady_u")[0], alone.read("steady_rate")[0, ..., None], len(names)
            )[..., 0]
        rates[k, :, orders >= point.divergent_order(steady=True)] = math.nan
        periods[k] = point.model.period() or 0.0
    computed = computed_orders(batch.reported("orders")[:, batch.slot], batch.setting("counting.cumulants"))
    # A file of format 1 has no slowest rate, and its samples were made for two orders.
    computed = np.where(np.isfinite(slowest[:, 0]), computed, np.minimum(computed, 2))
    rates = np.where(orders > computed[:, None, None], math.nan, rates)
    rows = batch.with_errors({name: rates[..., k] for k, name in enumerate(names)} | {"slowest_rate": slowest})
    is_a_bound = rows["slowest_rate"] * periods >= -0.999 * math.log(cumulants.FORGOTTEN)
    is_rough = np.isin(batch.comparisons, (Comparison.REFINEMENTS, Comparison.FEW_REFINEMENTS))  # since release 3
    error = rows["slowest_rate_error"] + np.where(is_rough, SLOWEST_RATE_ERROR * abs(rows["slowest_rate"]), 0)
    return batch.rows(rows | {"slowest_rate_error": np.where(is_a_bound, math.inf, error)}, batch.usable)


def rates_of(stored: StoredPoint) -> Rows:
    """Return the row of one point, if it has one."""
    rows = rate_rows(Batch(stored.contents, [stored.index]))
    return {
        name: column[: int(stored.usable[stored.slots("steady")[0]])] for name, column in rows.items() if name != POINT
    }


def observable_rows(batch: Batch) -> Rows:
    """Under a drive a mean is that over a period, and what is not linear in the state is that at its start."""
    study = batch.study
    if not study.has(Need.MATRIX):
        means = np.moveaxis(batch.read("steady_observable_means"), -1, 0)
        return batch.rows(batch.with_errors(dict(zip(study.point(0).observables, means, strict=True))), batch.usable)
    states = means = batch.read("steady_state")
    if study.has_shapes:
        is_periodic = np.array([bool(study.point(index).model.period()) for index in batch.indices.tolist()])
        means = np.where(is_periodic[:, None, None, None], batch.read("mean_state"), states)
        if np.any(batch.usable & np.isnan(means[:, 0, 0, 0]) & np.isfinite(states[:, 0, 0, 0])):
            batch.warnings.append("an earlier release stored no mean over the period. Run the input into a new file.")
    parts = [slice(k, k + 1) for k in range(len(states))] if study.varies_its_observables else [slice(None)]
    each = [observed(study, int(batch.indices[own][0]), means[own], states[own], None) for own in parts]
    runs = {name: np.concatenate([own[name] for own in each]) for name in each[0]}
    return batch.rows(batch.with_errors(runs), batch.usable)


def state_rows(batch: Batch) -> Rows:
    state, error = batch.with_errors({"state": batch.read("steady_state")}).values()
    levels = np.arange(batch.study.dimension)
    columns = {"row": levels[:, None], "column": levels, "re": state.real, "im": state.imag, "error": error}
    return batch.rows(columns, np.isfinite(state.real) & batch.usable[:, None, None])
