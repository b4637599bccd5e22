"""A point's rows in the tables of the heat's statistics."""

from __future__ import annotations

import math

import numpy as np

from hpcheat.analysis.stored import StoredPoint
from hpcheat.arrays import Array
from hpcheat.config.checks.feasibility import divergence
from hpcheat.engines.quantities.kind import Rows, where
from hpcheat.model.samples import CumulantSamples
from hpcheat.statistics import cumulants, distribution, identities
from hpcheat.storage.layout import Status

ALIASED_MEAN = 0.01  # the shift of P's mean, in the measure of `accuracy`, from which aliasing is reported
ALIASED_WEIGHT = 1e-3
SETTLED = 0.02, 0.2  # a δ peak's weight is reported if it is known to this much, absolutely or relatively


def cumulant_names(orders: int) -> list[str]:
    return ["mean", "variance", *(f"k{n}" for n in range(3, orders + 1))]


def cumulant_rows(stored: StoredPoint) -> Rows:
    runs, temperature = stored.cumulant_runs, stored.point.temperature
    names = cumulant_names(max(stored.layout.study.settings["counting.cumulants"].values))
    blank = np.full_like(runs[:, 0], math.nan)
    rows = {"t": stored.times} | stored.with_errors(
        {name: runs[:, n] if n < runs.shape[1] else blank for n, name in enumerate(names)}
    )
    rows["fdr"] = cumulants.fdr(rows["mean"], rows["variance"], temperature)
    # The furthest that the ratio can move within the bars of its two parts.
    room = temperature * np.maximum(abs(rows["mean"]) - rows["mean_error"], 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        rows["fdr_error"] = (rows["variance_error"] + abs(rows["fdr"]) * temperature * rows["mean_error"]) / room
    rows["converged"] = np.full(len(stored.times), _has_converged(stored, rows) and _obeys_the_first_law(stored))
    if (order := stored.point.divergent_order()) <= runs.shape[1] and stored.point.orders:
        stored.warnings.append(divergence(order))
    return where(rows, np.isfinite(rows["mean"]) | (stored.usable[0] and (order <= 1 or not stored.point.orders)))


def _has_converged(stored: StoredPoint, rows: Rows) -> bool:
    """Under tempo each node has judged only itself, and none the stencil."""
    nodes = stored.layout.slots["cumulants"]
    has_converged = bool((stored.converged | (stored.status == Status.UNUSED))[nodes].all())
    if has_converged and stored.is_by_field:
        bars, scales = np.array([rows["mean_error"], rows["variance_error"]]), cumulants.scales(stored.cumulant_runs[0])
        if np.any(bars[:, 1:] > stored.point.numerics.accuracy * scales[:2, 1:]):
            stored.warnings.append("the cumulants miss the accuracy: refine numerics.derivative_step or numerics.dt.")
            return False
    return has_converged


def _obeys_the_first_law(stored: StoredPoint) -> bool:
    """Σ Q = W − ΔU, where the heats are from tasks of their own. The engine checks what a single task knows."""
    study, model = stored.study, stored.model
    if any(lead.bath.chemical_potential for lead in model.leads) or stored.point.counted.of != "heat":
        return True
    if model.jumps or model.given or not (study.counts_every_bath or not model.has_uncounted_losses):
        return True
    others = [StoredPoint(stored.contents, index) for index in study.other_baths_of(stored.index)]
    points = [stored, *others] if model.has_uncounted_losses else [stored]
    if not all(point.converged[0] and point.point.orders and point.point.divergent_order() > 1 for point in points):
        return True
    heats = [point.with_errors({"heat": point.cumulant_runs[:, 0]}) for point in points]
    total, samples = sum(heat["heat"] for heat in heats), stored.samples(CumulantSamples)
    lost = stored.with_errors({"lost": samples.work(False) - samples.energy_change(model, stored.point.times)})
    bars = lost["lost_error"] + sum(heat["heat_error"] for heat in heats)
    scale = max(np.nanmax(cumulants.scales(point.cumulant_runs[0])[0]) for point in points)
    allowed = stored.point.numerics.accuracy * scale + identities.ROUNDING * model.energy_range(0.0)
    if is_broken := identities.disagree(np.asarray(total), lost["lost"], bars, allowed):
        stored.warnings.append(identities.FIRST_LAW)
    return not is_broken


def chi_rows(stored: StoredPoint) -> Rows:
    chi, error = (array.T.ravel() for array in stored.chi())
    t, u = np.meshgrid(stored.times, stored.layout.study.fields, indexing="ij")
    return where({"t": t.ravel(), "u": u.ravel(), "re": chi.real, "im": chi.imag, "error": error}, np.isfinite(chi))


def _on_uniform_grid(stored: StoredPoint) -> tuple[Array, Array, Array, Array]:
    """The positive u, χ and its error there, and the indices of the times at which all are there."""
    fields = np.array(stored.layout.study.fields)
    chosen = np.asarray(distribution.uniform_fields(fields))
    chi, error = (array[chosen] for array in stored.chi())
    complete = np.flatnonzero(np.isfinite(chi).all(axis=0))
    chi = np.where(fields[chosen, None] < 0, chi.conj(), chi)
    return abs(fields[chosen]), chi[:, complete], error[:, complete], complete


def distribution_rows(stored: StoredPoint) -> Rows:
    fields, chi, error, complete = _on_uniform_grid(stored)
    if stored.point.counted.of == "particles":
        return _whole_number_rows(stored, distribution.of_whole_numbers(fields, chi, error), complete)
    found = distribution.transform(fields[-1] / len(fields), chi, error)
    fitted = stored.cumulant_runs[0][:, complete]
    shift = abs(found.density @ found.q * (found.q[1] - found.q[0]) - fitted[0])
    if np.any(
        (shift > ALIASED_MEAN * cumulants.scales(fitted)[0] + 1e-4 * found.resolution)
        | (found.edge_weight > ALIASED_WEIGHT)
    ):
        stored.warnings.append(
            f"P(Q) is aliased: heat beyond ±{found.q[-1]:.3g} folds back into that range. "
            "Take a smaller step in counting.u."
        )
    t, q = np.meshgrid(stored.times[complete], found.q, indexing="ij")
    return {"t": t.ravel(), "q": q.ravel(), "density": found.density.ravel(), "error": found.error.ravel()}


def _whole_number_rows(stored: StoredPoint, found: distribution.Distribution, complete: Array) -> Rows:
    if np.any(found.edge_weight > ALIASED_WEIGHT):
        remedy = "Let counting.u run from 0 to π, in smaller steps"
        stored.warnings.append(f"P(N) is aliased: numbers beyond ±{found.q[-1]:g} fold back into that range. {remedy}.")
    t, q = np.meshgrid(stored.times[complete], found.q, indexing="ij")
    return {"t": t.ravel(), "q": q.ravel(), "density": found.density.ravel(), "error": found.error.ravel()}


def peak_rows(stored: StoredPoint) -> Rows:
    fields, chi, error, complete = _on_uniform_grid(stored)
    if stored.point.counted.of == "particles":
        found = distribution.of_whole_numbers(fields, chi, error)
        none, times = len(found.q) // 2, stored.times[complete]
        rows = {"t": times, "weight": found.density[:, none], "weight_error": found.error[:, none]}
        return rows | {"resolution": 0 * times, "q_limit": 0 * times + found.q[-1]}
    times, natural = stored.times[complete], stored.point.times[complete]
    weight, doubt = (
        np.array([distribution.peak_weight(fields, chi[:, k], t) for k, t in enumerate(natural)]).reshape(-1, 2).T
    )
    known = doubt <= np.maximum(SETTLED[0], SETTLED[1] * weight)
    if not known.all():
        problem = f"u = {fields[-1]:g} does not reach far enough beyond t to tell the weight of the δ peak at Q = 0"
        stored.warnings.append(
            f"{problem} at the later times. It takes u of about 2t, and several correlation times more."
        )
    rows = {
        "t": times,
        "weight": np.where(known, weight, math.nan),
        "weight_error": np.where(known, doubt + error[-1], math.nan),
    }
    resolution, limit = distribution.WINDOW_REACH / fields[-1], math.pi * len(fields) / fields[-1]
    return rows | {"resolution": np.full(len(times), resolution), "q_limit": np.full(len(times), limit)}
