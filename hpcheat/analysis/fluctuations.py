"""A point's rows in the tables of joint statistics, linear response and rare events."""

from __future__ import annotations

import math

import numpy as np

from hpcheat.analysis.stored import Rows, StoredPoint, on_grid, where
from hpcheat.arrays import Array
from hpcheat.config.study import EFFICIENCIES, REAL_FIELDS, Study
from hpcheat.model import joint
from hpcheat.model.joint import WORK, Standing
from hpcheat.model.samples import CovarianceSamples, EfficiencySamples, GeneratingSamples, Kind, SteadyCovarianceSamples
from hpcheat.statistics import response, uncertainty
from hpcheat.storage.layout import Status


def _pair_rows(stored: StoredPoint, runs: Array, kind: Kind, axes: dict[str, Array]) -> Rows:
    """`runs` is (run, first, second, time). A count that the point does not have gets no row."""
    (slot,), standings = stored.layout.slots[kind], joint.standings(stored.point, steady=not axes)
    if not (axes or stored.study.has_shapes):  # no work is done at any point
        standings[WORK] = Standing.UNDEFINED
    kept = np.flatnonzero([own is not Standing.UNDEFINED for own in standings.values()])
    names = np.array([count.name for count in standings])[kept]
    value, error = stored.with_errors({"covariance": runs[:, kept[:, None], kept]}, slot, timed=bool(axes)).values()
    rows = on_grid({"first": names, "second": names} | axes, {"covariance": value, "error": error})
    return where(rows, np.full(value.size, stored.usable[slot]))


def covariance_rows(stored: StoredPoint) -> Rows:
    return _pair_rows(stored, stored.samples(CovarianceSamples).covariance, "covariance", {"t": stored.times})


def steady_covariance_rows(stored: StoredPoint) -> Rows:
    return _pair_rows(
        stored, stored.samples(SteadyCovarianceSamples).steady_covariance[..., None], "steady_covariance", {}
    )


def has_response(study: Study) -> bool:
    """Whether any point is in equilibrium."""
    is_possible = study.joint and study.steady and len(study.bath_names) == 2
    return is_possible and any(not joint.why_no_response(study.point(index).model) for index in range(study.size))


def response_rows(stored: StoredPoint) -> Rows:
    """A point that is not in equilibrium has no row."""
    (slot,), model, runs = (
        stored.layout.slots["steady_covariance"],
        stored.model,
        stored.samples(SteadyCovarianceSamples),
    )
    found = response.coefficients(
        runs.steady_covariance[:, None], model.highest_temperature or math.nan, bool(model.leads)
    )
    return where(
        stored.with_errors(found, slot, timed=False), stored.usable[[slot]] & (not joint.why_no_response(model))
    )


def _listed(stored: StoredPoint, kind: Kind, runs: dict[str, Array]) -> tuple[Rows, Array]:
    """Each quantity with its error, from arrays of the axes (slot, run); and which of those slots have a result."""
    slots, rows = stored.layout.slots[kind], Rows()
    for name, values in runs.items():
        each = [
            (own[:, None], stored.comparison(slot), stored.reported("widening")[slot])
            for slot, own in zip(slots, values, strict=True)
        ]
        errors = [uncertainty.error(*arguments, timed=False)[0] for arguments in each]
        rows |= {name: values[:, 0], f"{name}_error": np.where(np.isnan(values[:, 0]), np.nan, errors)}
    return rows, stored.usable[slots] & (np.isfinite(values[:, 0]) | (stored.status[slots] == Status.DONE))


def generating_rows(stored: StoredPoint) -> Rows:
    rows, known = _listed(stored, "generating_function", {"theta": stored.samples(GeneratingSamples).theta[..., 0]})
    s = np.array(stored.study.listed(REAL_FIELDS))
    return where({"s": s, "theta": rows["theta"], "error": rows["theta_error"]}, known)


def large_deviation_rows(stored: StoredPoint) -> Rows:
    """The field s makes the current j = θ′(s) typical, and its rate is s j − θ(s).

    The `error` covers that rate both as the one at this s, and as the one at the current that is given.
    """
    s, (theta, current, _) = (
        np.array(stored.study.listed(REAL_FIELDS)),
        stored.samples(GeneratingSamples).theta.transpose(2, 0, 1),
    )
    runs = {"current": current, "rate": s[:, None] * current - theta + 0.0, "theta": theta}
    rows, known = _listed(stored, "generating_function", runs)
    error = np.maximum(rows["rate_error"], rows["theta_error"])
    table = {
        "s": s,
        "current": rows["current"],
        "rate": rows["rate"],
        "error": error,
        "current_error": rows["current_error"],
    }
    return where(table, known & np.isfinite(rows["rate"]))


def efficiency_rows(stored: StoredPoint) -> Rows:
    rows, known = _listed(
        stored, "efficiency_fluctuations", {"rate": stored.samples(EfficiencySamples).efficiency_rate}
    )
    efficiencies = np.array(stored.study.listed(EFFICIENCIES))
    return where({"efficiency": efficiencies, "rate": rows["rate"], "error": rows["rate_error"]}, known)
